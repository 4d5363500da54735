<?xml version='1.0' encoding='utf-8'?>
<testsuites name="daclab" tests="3" failures="0" errors="0">
  <testsuite name="dac" timestamp="2026-12-21T10:40:03+00:00" tests="3" failures="0" errors="0">
    <properties>
      <property name="started" value="2026-12-21T10:40:03+00:00" />
      <property name="instruments.source" value="Agilent Technologies,33622A,SIMULATED,A.02.03-3.15-03-64-02" />
      <property name="instruments.analyzer" value="Keysight Technologies,N9030B,SIMULATED,A.18.12" />
      <property name="simulated" value="true" />
      <property name="sample_rate_hz" value="2000000.0" />
      <property name="fundamental_hz" value="279968.26171875" />
      <property name="level_dbm" value="3.743484886591837" />
    </properties>
    <testcase classname="dac" name="sfdr_dbc">
      <system-out>pass: limit 50; measured 59.6701 (59.3392 to 59.9947); set by a stray spur; close to the tone and under 1.89392 kHz, searched only to -33 dBc</system-out>
    </testcase>
    <testcase classname="dac" name="imd3_dbc">
      <system-out>pass: limit -50; measured -66.5015 (-67.5532 to -65.2795); against one of two tones</system-out>
    </testcase>
    <testcase classname="dac" name="nsd_dbm_hz">
      <system-out>pass: limit -100; measured -110.847 (-112.9 to -110.108); mean to half the sample rate</system-out>
    </testcase>
  </testsuite>
</testsuites>
