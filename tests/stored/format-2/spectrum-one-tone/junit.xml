<?xml version='1.0' encoding='utf-8'?>
<testsuites name="daclab" tests="1" failures="1" errors="0">
  <testsuite name="dac" timestamp="2026-12-21T10:40:46+00:00" tests="1" failures="1" errors="0">
    <properties>
      <property name="started" value="2026-12-21T10:40:46+00:00" />
      <property name="instruments.source" value="Agilent Technologies,33622A,SIMULATED,A.02.03-3.15-03-64-02" />
      <property name="instruments.analyzer" value="Rigol Technologies,DSA815,SIMULATED,00.01.19.00.02" />
      <property name="simulated" value="true" />
      <property name="sample_rate_hz" value="2000000.0" />
      <property name="fundamental_hz" value="279968.26171875" />
      <property name="level_dbm" value="-21.81288933372293" />
    </properties>
    <testcase classname="dac" name="sfdr_dbc">
      <failure type="fail" message="fail: limit 70; measured 18.3172 (-1.85774 to 18.5808); set by H9, folded; a spur of 2 dBc could have been missed" />
      <system-out>fail: limit 70; measured 18.3172 (-1.85774 to 18.5808); set by H9, folded; a spur of 2 dBc could have been missed</system-out>
    </testcase>
  </testsuite>
</testsuites>
