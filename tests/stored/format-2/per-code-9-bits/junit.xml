<?xml version='1.0' encoding='utf-8'?>
<testsuites name="daclab" tests="3" failures="0" errors="0">
  <testsuite name="dac" timestamp="2026-12-21T10:38:29+00:00" tests="3" failures="0" errors="0">
    <properties>
      <property name="started" value="2026-12-21T10:38:29+00:00" />
      <property name="instruments.source" value="Agilent Technologies,33622A,SIMULATED,A.02.03-3.15-03-64-02" />
      <property name="instruments.analyzer" value="Keysight Technologies,N9030B,SIMULATED,A.18.12" />
      <property name="simulated" value="true" />
      <property name="sample_rate_hz" value="50000000.0" />
      <property name="fundamental_hz" value="9155.2734375" />
      <property name="level_dbm" value="4.003313665894482" />
    </properties>
    <testcase classname="dac" name="inl_lsb">
      <system-out>pass: limit 6; measured 4.06434 (4.02571 to 4.10409); 426 of 511 steps are inferred; no local defect over 0.067 LSB x codes can have been missed</system-out>
    </testcase>
    <testcase classname="dac" name="dnl_lsb">
      <system-out>pass: limit 2; measured 0.814906 (0.813541 to 0.816271); 426 of 511 steps are inferred; no local defect over 0.067 LSB x codes can have been missed</system-out>
    </testcase>
    <testcase classname="dac" name="monotonic">
      <system-out>pass: limit 0; measured -0.185094 (-0.186459 to -0.183729); smallest step 0.19 LSB; 426 of 511 steps are inferred; no local defect over 0.067 LSB x codes can have been missed</system-out>
    </testcase>
  </testsuite>
</testsuites>
