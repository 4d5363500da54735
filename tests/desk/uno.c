/* Runs a sketch on simavr's ATmega328P, with its serial port on standard input and output.
 * An I2C chip answers at 0x62. Its frames and the pins' states are appended to a file.
 * Usage: uno SKETCH.elf EVENTS */
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include <simavr/avr_twi.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

enum { PORTB = 0x25, PORTD = 0x2b, OCR1AL = 0x88, CYCLES_A_CHARACTER = 20000 };

static avr_t *avr;
static FILE *events;
static int serial, selected;

static void on_serial(avr_irq_t *irq, uint32_t value, void *unused) {
    unsigned char character = value;
    if (character == '\r')
        fprintf(events, "[\"pins\", %d, %d]\n",
                avr->data[PORTD] >> 2 | (avr->data[PORTB] & 3) << 6, avr->data[OCR1AL]);
    if (write(serial, &character, 1) < 0) _exit(0);
}

static void on_i2c(avr_irq_t *irq, uint32_t value, void *unused) {
    avr_twi_msg_irq_t message = {.u.v = value};
    int kind = message.u.twi.msg;
    if (kind & TWI_COND_STOP && selected) selected = 0, fprintf(events, "\"]\n");
    if (kind & TWI_COND_START && (selected = message.u.twi.addr == 0x62 << 1))
        fprintf(events, "[\"i2c\", 98, \"");
    if (kind & TWI_COND_WRITE && selected) fprintf(events, "%02x", message.u.twi.data);
    if (selected)
        avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_TWI_GETIRQ(0), TWI_IRQ_INPUT),
                      avr_twi_irq_msg(TWI_COND_ACK, 0x62 << 1, 1));
}

int main(int count, char **words) {
    static elf_firmware_t firmware;
    uint32_t flags = 0;
    /* simavr prints its own remarks on standard output. */
    serial = dup(1);
    if (!freopen("/dev/null", "w", stdout) || elf_read_firmware(words[1], &firmware)) return 1;
    setlinebuf(events = fopen(words[2], "a"));
    avr_init(avr = avr_make_mcu_by_name("atmega328p"));
    firmware.frequency = 16000000;
    avr_load_firmware(avr, &firmware);
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &flags);
    avr_irq_t *uart = avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), 0);
    avr_irq_register_notify(uart + UART_IRQ_OUTPUT, on_serial, NULL);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_TWI_GETIRQ(0), TWI_IRQ_OUTPUT), on_i2c, NULL);
    fcntl(0, F_SETFL, O_NONBLOCK);
    for (;;) {
        unsigned char character;
        for (avr_cycle_count_t end = avr->cycle + CYCLES_A_CHARACTER; avr->cycle < end;)
            if (avr_run(avr) == cpu_Crashed) return 1;
        if (read(0, &character, 1) == 1) avr_raise_irq(uart + UART_IRQ_INPUT, character);
        else usleep(200);
    }
}
