<?xml version='1.0' encoding='utf-8'?>
<testsuites name="daclab" tests="4" failures="0" errors="3">
  <testsuite name="point-0001 (temperature_c 25, source.amplitude_vpp 0.5)" timestamp="2026-12-21T10:38:31+00:00" tests="1" failures="0" errors="0">
    <properties>
      <property name="started" value="2026-12-21T10:38:31+00:00" />
      <property name="conditions.temperature_c" value="25" />
      <property name="conditions.source.amplitude_vpp" value="0.5" />
      <property name="instruments.source" value="Agilent Technologies,33622A,SIMULATED,A.02.03-3.15-03-64-02" />
      <property name="instruments.analyzer" value="Keysight Technologies,N9030B,SIMULATED,A.18.12" />
      <property name="simulated" value="true" />
      <property name="sample_rate_hz" value="50000000.0" />
      <property name="fundamental_hz" value="9155.2734375" />
      <property name="level_dbm" value="-2.0197554689263746" />
    </properties>
    <testcase classname="point-0001 (temperature_c 25, source.amplitude_vpp 0.5)" name="thd_dbc">
      <system-out>pass: limit -20; measured -38.2746 (-38.3541 to -38.1957); over harmonics up to 3 with the tone at 9.15527 kHz</system-out>
    </testcase>
  </testsuite>
  <testsuite name="point-0002 (temperature_c 25, source.amplitude_vpp 1)" tests="1" failures="0" errors="1">
    <properties>
      <property name="conditions.temperature_c" value="25" />
      <property name="conditions.source.amplitude_vpp" value="1.0" />
      <property name="simulated" value="false" />
    </properties>
    <testcase classname="point-0002 (temperature_c 25, source.amplitude_vpp 1)" name="measurement">
      <error message="the connection was lost" />
    </testcase>
  </testsuite>
  <testsuite name="point-0003 (temperature_c 85, source.amplitude_vpp 0.5)" tests="1" failures="0" errors="1">
    <properties>
      <property name="conditions.temperature_c" value="85" />
      <property name="conditions.source.amplitude_vpp" value="0.5" />
      <property name="simulated" value="false" />
    </properties>
    <testcase classname="point-0003 (temperature_c 85, source.amplitude_vpp 0.5)" name="measurement">
      <error message="not measured yet" />
    </testcase>
  </testsuite>
  <testsuite name="point-0004 (temperature_c 85, source.amplitude_vpp 1)" tests="1" failures="0" errors="1">
    <properties>
      <property name="conditions.temperature_c" value="85" />
      <property name="conditions.source.amplitude_vpp" value="1.0" />
      <property name="simulated" value="false" />
    </properties>
    <testcase classname="point-0004 (temperature_c 85, source.amplitude_vpp 1)" name="measurement">
      <error message="not measured yet" />
    </testcase>
  </testsuite>
</testsuites>
