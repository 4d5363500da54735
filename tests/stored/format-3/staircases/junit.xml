<?xml version='1.0' encoding='utf-8'?>
<testsuites name="daclab" tests="1" failures="0" errors="0">
  <testsuite name="dac" timestamp="2026-12-24T21:05:33+00:00" tests="1" failures="0" errors="0">
    <properties>
      <property name="started" value="2026-12-24T21:05:33+00:00" />
      <property name="instruments.source" value="Agilent Technologies,33622A,SIMULATED,A.02.03-3.15-03-64-02" />
      <property name="instruments.analyzer" value="Keysight Technologies,N9030B,SIMULATED,A.18.12" />
      <property name="simulated" value="true" />
      <property name="sample_rate_hz" value="50000000.0" />
      <property name="fundamental_hz" value="3051.7578125" />
      <property name="level_dbm" value="-10.652319255099862" />
    </properties>
    <testcase classname="dac" name="dnl_lsb">
      <system-out>pass: limit 3; measured 1.14865 (1.02291 to 1.2744)</system-out>
    </testcase>
  </testsuite>
</testsuites>
