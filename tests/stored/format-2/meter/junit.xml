<?xml version='1.0' encoding='utf-8'?>
<testsuites name="daclab" tests="3" failures="0" errors="0">
  <testsuite name="dac" timestamp="2026-12-21T10:38:51+00:00" tests="3" failures="0" errors="0">
    <properties>
      <property name="started" value="2026-12-21T10:38:51+00:00" />
      <property name="instruments.source" value="Agilent Technologies,33622A,SIMULATED,A.02.03-3.15-03-64-02" />
      <property name="instruments.meter" value="Keysight Technologies,34461A,SIMULATED,A.03.01-02.40-03.01-00.52-01-01" />
      <property name="simulated" value="true" />
      <property name="sample_rate_hz" value="50000000.0" />
    </properties>
    <testcase classname="dac" name="offset_error_v">
      <system-out>pass: limit 0.01; measured -0.000262832 (-0.00154664 to 0.00102098); at code 0</system-out>
    </testcase>
    <testcase classname="dac" name="gain_error_percent">
      <system-out>pass: limit 1; measured 0.00654994 (-0.0557723 to 0.0688722); codes 0 to 63 span 2.00013 V</system-out>
    </testcase>
    <testcase classname="dac" name="tue_lsb">
      <system-out>pass: limit 8; measured 3.28003 (3.16642 to 3.39363)</system-out>
    </testcase>
  </testsuite>
</testsuites>
