<?xml version='1.0' encoding='utf-8'?>
<testsuites name="daclab" tests="1" failures="0" errors="0">
  <testsuite name="dac" timestamp="2026-12-24T21:05:41+00:00" tests="1" failures="0" errors="0">
    <properties>
      <property name="started" value="2026-12-24T21:05:41+00:00" />
      <property name="instruments.source" value="Agilent Technologies,33622A,SIMULATED,A.02.03-3.15-03-64-02" />
      <property name="instruments.meter" value="Keysight Technologies,34461A,SIMULATED,A.03.01-02.40-03.01-00.52-01-01" />
      <property name="simulated" value="true" />
      <property name="sample_rate_hz" value="50000000.0" />
    </properties>
    <testcase classname="dac" name="measurement" />
  </testsuite>
</testsuites>
