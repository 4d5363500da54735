<?xml version='1.0' encoding='utf-8'?>
<testsuites name="daclab" tests="4" failures="0" errors="0">
  <testsuite name="dac" timestamp="2026-12-21T10:38:25+00:00" tests="4" failures="0" errors="0">
    <properties>
      <property name="started" value="2026-12-21T10:38:25+00:00" />
      <property name="instruments.source" value="Agilent Technologies,33622A,SIMULATED,A.02.03-3.15-03-64-02" />
      <property name="instruments.analyzer" value="Keysight Technologies,N9030B,SIMULATED,A.18.12" />
      <property name="simulated" value="true" />
      <property name="sample_rate_hz" value="50000000.0" />
      <property name="fundamental_hz" value="9155.2734375" />
      <property name="level_dbm" value="4.021804278258336" />
    </properties>
    <testcase classname="dac" name="inl_lsb">
      <system-out>pass: limit 6; measured 3.85848 (3.84299 to 3.87397); of every code</system-out>
    </testcase>
    <testcase classname="dac" name="sfdr_dbc">
      <system-out>pass: limit 30; measured 39.3089 (39.224 to 39.3946); over harmonics up to 7 with the tone at 9.15527 kHz</system-out>
    </testcase>
    <testcase classname="dac" name="thd_dbc">
      <system-out>pass: limit -30; measured -37.8919 (-37.9731 to -37.8115); over harmonics up to 7 with the tone at 9.15527 kHz</system-out>
    </testcase>
    <testcase classname="dac" name="h2_dbc">
      <system-out>pass: limit -30; measured -39.3089 (-39.3946 to -39.224); with the tone at 9.15527 kHz</system-out>
    </testcase>
  </testsuite>
</testsuites>
