// Sets a DAC's code for each line that daclab sends, at 9600 baud. Use it with
//   source: {driver: text, resource: COM3, options: {command: "DAC {code}", reply: done}}

#include <Arduino.h>

#define MCP4725 1   // on I2C
#define LADDER 2    // resistors on the pins below
#define BUILT_IN 3  // analogWrite: a true DAC where the board has one, or else PWM to be filtered

// Choose one of those three here, and describe it below.
#ifndef OUTPUT_KIND
#define OUTPUT_KIND MCP4725
#endif

#if OUTPUT_KIND == MCP4725
#include <Wire.h>
const uint8_t ADDRESS = 0x62;  // many modules have 0x60
const uint8_t BITS = 12;

void beginOutput() { Wire.begin(); }

// Two bytes with the top four bits clear are a fast write, which leaves the EEPROM alone.
bool setCode(uint32_t code) {
  Wire.beginTransmission(ADDRESS);
  Wire.write(uint8_t(code >> 8));
  Wire.write(uint8_t(code));
  return Wire.endTransmission() == 0;
}

#elif OUTPUT_KIND == LADDER
const uint8_t PINS[] = {2, 3, 4, 5, 6, 7, 8, 9};  // the lowest bit first
const uint8_t BITS = sizeof PINS;

void beginOutput() {
  for (uint8_t pin : PINS) pinMode(pin, OUTPUT);
}

bool setCode(uint32_t code) {
  for (uint8_t index = 0; index < BITS; index++) digitalWrite(PINS[index], code >> index & 1);
  return true;
}

#else
const uint8_t PIN = 9;  // such as A0 or DAC0 for a true DAC
const uint8_t BITS = 8;

// No pinMode here: on a SAMD21 it would limit the output to 2.2 V.
void beginOutput() {
#ifndef ARDUINO_ARCH_AVR
  analogWriteResolution(BITS);
#endif
}

bool setCode(uint32_t code) {
  analogWrite(PIN, code);
  return true;
}
#endif

char line[16];
uint8_t length = 0;

const char *obey() {
  if (length >= sizeof line || strncmp(line, "DAC ", 4) || !isDigit(line[4]))
    return "error: expected DAC and a code";
  char *end;
  uint32_t code = strtoul(line + 4, &end, 10);
  if (*end || code >> BITS) return "error: no such code; check dut.bits";
  return setCode(code) ? "done" : "error: the DAC does not answer; check its address and wiring";
}

void setup() {
  Serial.begin(9600);
  beginOutput();
  Serial.println("daclab sketch started");
}

void loop() {
  int character = Serial.read();
  if (character == '\n' || character == '\r') {
    if (length < sizeof line) line[length] = 0;
    if (length) Serial.println(obey());
    length = 0;
  } else if (character >= 0 && length < sizeof line) {
    line[length++] = character;
  }
}
