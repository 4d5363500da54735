<?xml version='1.0' encoding='utf-8'?>
<testsuites name="daclab" tests="2" failures="0" errors="0">
  <testsuite name="point-0001 (measure.harmonics 3)" timestamp="2026-12-21T10:38:57+00:00" tests="1" failures="0" errors="0">
    <properties>
      <property name="started" value="2026-12-21T10:38:57+00:00" />
      <property name="conditions.measure.harmonics" value="3" />
      <property name="instruments.source" value="Agilent Technologies,33622A,SIMULATED,A.02.03-3.15-03-64-02" />
      <property name="instruments.analyzer" value="Keysight Technologies,N9030B,SIMULATED,A.18.12" />
      <property name="simulated" value="true" />
      <property name="sample_rate_hz" value="50000000.0" />
      <property name="fundamental_hz" value="9155.2734375" />
      <property name="level_dbm" value="4.028707603468472" />
    </properties>
    <testcase classname="point-0001 (measure.harmonics 3)" name="measurement" />
  </testsuite>
  <testsuite name="point-0002 (measure.harmonics 5)" timestamp="2026-12-21T10:38:57+00:00" tests="1" failures="0" errors="0">
    <properties>
      <property name="started" value="2026-12-21T10:38:57+00:00" />
      <property name="conditions.measure.harmonics" value="5" />
      <property name="instruments.source" value="Agilent Technologies,33622A,SIMULATED,A.02.03-3.15-03-64-02" />
      <property name="instruments.analyzer" value="Keysight Technologies,N9030B,SIMULATED,A.18.12" />
      <property name="simulated" value="true" />
      <property name="sample_rate_hz" value="50000000.0" />
      <property name="fundamental_hz" value="9155.2734375" />
      <property name="level_dbm" value="4.015773605847832" />
    </properties>
    <testcase classname="point-0002 (measure.harmonics 5)" name="measurement" />
  </testsuite>
</testsuites>
