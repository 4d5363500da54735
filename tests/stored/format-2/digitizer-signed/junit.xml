<?xml version='1.0' encoding='utf-8'?>
<testsuites name="daclab" tests="1" failures="0" errors="0">
  <testsuite name="dac" timestamp="2026-12-21T10:38:50+00:00" tests="1" failures="0" errors="0">
    <properties>
      <property name="started" value="2026-12-21T10:38:50+00:00" />
      <property name="instruments.source" value="trials.digitizer_bench:Board" />
      <property name="instruments.analyzer" value="trials.digitizer_bench:Scope" />
      <property name="simulated" value="false" />
      <property name="sample_rate_hz" value="100000.0" />
      <property name="fundamental_hz" value="1196.2890625" />
      <property name="level_dbm" value="2.003581621148677" />
    </properties>
    <testcase classname="dac" name="measurement" />
  </testsuite>
</testsuites>
