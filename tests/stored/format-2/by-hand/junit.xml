<?xml version='1.0' encoding='utf-8'?>
<testsuites name="daclab" tests="1" failures="0" errors="0">
  <testsuite name="dac" timestamp="2026-12-21T10:38:29+00:00" tests="1" failures="0" errors="0">
    <properties>
      <property name="started" value="2026-12-21T10:38:29+00:00" />
      <property name="instruments.source" value="daclab.manual:ManualSource" />
      <property name="instruments.analyzer" value="daclab.manual:ManualAnalyzer" />
      <property name="simulated" value="false" />
      <property name="sample_rate_hz" value="50000000.0" />
      <property name="fundamental_hz" value="9155.2734375" />
      <property name="level_dbm" value="3.9800231449116072" />
    </properties>
    <testcase classname="dac" name="measurement" />
  </testsuite>
</testsuites>
