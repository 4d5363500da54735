<?xml version='1.0' encoding='utf-8'?>
<testsuites name="daclab" tests="2" failures="0" errors="0">
  <testsuite name="dac" timestamp="2026-12-21T10:38:51+00:00" tests="2" failures="0" errors="0">
    <properties>
      <property name="started" value="2026-12-21T10:38:51+00:00" />
      <property name="instruments.source" value="trials.digitizer_bench:Board" />
      <property name="instruments.analyzer" value="trials.digitizer_bench:Scope" />
      <property name="simulated" value="false" />
      <property name="sample_rate_hz" value="100000.0" />
      <property name="fundamental_hz" value="659.1796875" />
      <property name="level_dbm" value="2.005085923922256" />
    </properties>
    <testcase classname="dac" name="inl_lsb">
      <system-out>pass: limit 8; measured 1.20299 (0.758183 to 1.65322)</system-out>
    </testcase>
    <testcase classname="dac" name="dnl_lsb">
      <system-out>pass: limit 4; measured 0.430243 (0.372933 to 0.487554)</system-out>
    </testcase>
  </testsuite>
</testsuites>
