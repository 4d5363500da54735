<?xml version='1.0' encoding='utf-8'?>
<testsuites name="daclab" tests="2" failures="2" errors="0">
  <testsuite name="dac" timestamp="2026-12-21T10:38:28+00:00" tests="2" failures="2" errors="0">
    <properties>
      <property name="started" value="2026-12-21T10:38:28+00:00" />
      <property name="instruments.source" value="Agilent Technologies,33622A,SIMULATED,A.02.03-3.15-03-64-02" />
      <property name="instruments.analyzer" value="Keysight Technologies,N9030B,SIMULATED,A.18.12" />
      <property name="simulated" value="true" />
      <property name="sample_rate_hz" value="50000000.0" />
      <property name="fundamental_hz" value="9155.2734375" />
      <property name="level_dbm" value="4.01905022361434" />
    </properties>
    <testcase classname="dac" name="inl_lsb">
      <failure type="fail" message="fail: limit 1; measured 3.32928 (3.28053 to 3.37803); single codes were not seen; limits.smooth_inl_lsb judges the smooth curve alone" />
      <system-out>fail: limit 1; measured 3.32928 (3.28053 to 3.37803); single codes were not seen; limits.smooth_inl_lsb judges the smooth curve alone</system-out>
    </testcase>
    <testcase classname="dac" name="dnl_lsb">
      <failure type="inconclusive" message="inconclusive: limit 1; this run did not see single steps; use method: per-code" />
      <system-out>inconclusive: limit 1; this run did not see single steps; use method: per-code</system-out>
    </testcase>
  </testsuite>
</testsuites>
