<?xml version='1.0' encoding='utf-8'?>
<testsuites name="daclab" tests="1" failures="0" errors="0">
  <testsuite name="dac" timestamp="2026-12-21T10:38:38+00:00" tests="1" failures="0" errors="0">
    <properties>
      <property name="started" value="2026-12-21T10:38:38+00:00" />
      <property name="instruments.source" value="Rigol Technologies,DG1062Z,SIMULATED,03.01.12" />
      <property name="instruments.analyzer" value="Rigol Technologies,DSA815,SIMULATED,00.01.19.00.02" />
      <property name="simulated" value="true" />
      <property name="sample_rate_hz" value="50000000.0" />
      <property name="fundamental_hz" value="15258.7890625" />
      <property name="level_dbm" value="3.8947876911969646" />
    </properties>
    <testcase classname="dac" name="measurement" />
  </testsuite>
</testsuites>
