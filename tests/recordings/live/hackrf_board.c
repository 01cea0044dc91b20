/* libhackrf with a board that exists only in the folder $BOARD. Its aerial hears the cs8 file "heard", and then
   silence. What has left the aerial when transmission stops is added to "sent", and each setting to "settings".
   As in libhackrf 2022.09, four transfers are filled before the first is sent, and stopping cancels the rest. */
#include <libhackrf/hackrf.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { TRANSFER_BYTES = 262144, TRANSFERS = 4, ON_BOARD_BYTES = 32768 };

static struct {
    double bytes_per_s, began_s;
    atomic_bool is_streaming;
    pthread_t usb;
    hackrf_sample_block_cb_fn callback;
    void *context;
    FILE *heard;
    uint8_t *handed_over;
    size_t handed_over_bytes;
} board;

static double clock_s(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + now.tv_nsec / 1e9;
}

static size_t converted_bytes(void) { return 2 * (size_t)((clock_s() - board.began_s) * board.bytes_per_s / 2); }

static FILE *board_file(const char *name, const char *mode) {
    char path[4096];
    snprintf(path, sizeof path, "%s/%s", getenv("BOARD"), name);
    return fopen(path, mode);
}

static int set(const char *name, unsigned long long value, unsigned long long highest) {
    if (value > highest) return HACKRF_ERROR_INVALID_PARAM;
    FILE *settings = board_file("settings", "a");
    fprintf(settings, "%s %llu\n", name, value);
    fclose(settings);
    return HACKRF_SUCCESS;
}

static void transfer(uint8_t *bytes) {
    hackrf_transfer one = {.buffer = bytes, .buffer_length = TRANSFER_BYTES, .valid_length = TRANSFER_BYTES};
    one.rx_ctx = one.tx_ctx = board.context;
    board.callback(&one);
}

static void *receive(void *unused) {
    static uint8_t bytes[TRANSFER_BYTES];
    for (size_t delivered = 0; board.is_streaming; usleep(300)) {
        if (converted_bytes() < delivered + TRANSFER_BYTES) continue;
        const size_t got = board.heard ? fread(bytes, 1, TRANSFER_BYTES, board.heard) : 0;
        memset(bytes + got, 0, TRANSFER_BYTES - got);
        transfer(bytes);
        delivered += TRANSFER_BYTES;
    }
    return unused;
}

static void take_transfer(void) {
    board.handed_over = realloc(board.handed_over, board.handed_over_bytes + TRANSFER_BYTES);
    transfer(board.handed_over + board.handed_over_bytes);
    board.handed_over_bytes += TRANSFER_BYTES;
}

static void *transmit(void *unused) {
    for (; board.is_streaming; usleep(300)) {
        const size_t on_the_bus = (TRANSFERS - 1) * TRANSFER_BYTES + ON_BOARD_BYTES;
        if (converted_bytes() + on_the_bus >= board.handed_over_bytes) take_transfer();
    }
    return unused;
}

static int start(void *(*work)(void *)) {
    board.began_s = clock_s();
    board.is_streaming = 1;
    return pthread_create(&board.usb, NULL, work, NULL);
}

static int stop(void) {
    set("stopped", 1, 1);
    board.is_streaming = 0;
    return pthread_join(board.usb, NULL);
}

int hackrf_start_rx(hackrf_device *device, hackrf_sample_block_cb_fn callback, void *context) {
    board.callback = callback;
    board.context = context;
    if (!board.heard) board.heard = board_file("heard", "rb");
    set("receiving", 1, 1);
    return start(receive);
}

int hackrf_start_tx(hackrf_device *device, hackrf_sample_block_cb_fn callback, void *context) {
    board.callback = callback;
    board.context = context;
    board.handed_over_bytes = 0;
    while (board.handed_over_bytes < TRANSFERS * TRANSFER_BYTES) take_transfer();
    set("transmitting", 1, 1);
    return start(transmit);
}

int hackrf_stop_tx(hackrf_device *device) {
    const size_t due_bytes = converted_bytes();
    const int status = stop();
    FILE *sent = board_file("sent", "ab");
    fwrite(board.handed_over, 1, due_bytes < board.handed_over_bytes ? due_bytes : board.handed_over_bytes, sent);
    fclose(sent);
    return status;
}

int hackrf_stop_rx(hackrf_device *device) { return stop(); }
int hackrf_is_streaming(hackrf_device *device) { return board.is_streaming ?: HACKRF_ERROR_STREAMING_STOPPED; }

int hackrf_set_sample_rate(hackrf_device *device, double rate) {
    board.bytes_per_s = 2 * rate;
    return set("rate", rate, 20000000);
}

int hackrf_set_freq(hackrf_device *device, uint64_t hz) { return set("frequency", hz, 7250000000); }
int hackrf_set_baseband_filter_bandwidth(hackrf_device *device, uint32_t hz) { return set("filter", hz, 28000000); }
int hackrf_set_amp_enable(hackrf_device *device, uint8_t is_on) { return set("amplifier", 14 * is_on, 14); }
int hackrf_set_antenna_enable(hackrf_device *device, uint8_t is_on) { return set("bias", is_on, 1); }
int hackrf_set_lna_gain(hackrf_device *device, uint32_t db) { return set("lna", db > 40 ? db : db / 8 * 8, 40); }
int hackrf_set_vga_gain(hackrf_device *device, uint32_t db) { return set("vga", db > 62 ? db : db / 2 * 2, 62); }
int hackrf_set_txvga_gain(hackrf_device *device, uint32_t db) { return set("txvga", db, 47); }
uint32_t hackrf_compute_baseband_filter_bw(uint32_t hz) { return hz; }
uint32_t hackrf_compute_baseband_filter_bw_round_down_lt(uint32_t hz) { return hz; }

/* The rest lets the driver find and open the one board. */
#define GIVES(call, output, value) call { output = value; return HACKRF_SUCCESS; }
GIVES(int hackrf_open_by_serial(const char *serial, hackrf_device **out), *out, (hackrf_device *)&board)
GIVES(int hackrf_device_list_open(hackrf_device_list_t *list, int place, hackrf_device **out), *out, (void *)&board)
GIVES(int hackrf_board_id_read(hackrf_device *device, uint8_t *out), *out, 0)
GIVES(int hackrf_version_string_read(hackrf_device *device, char *out, uint8_t size), *out, '\0')
GIVES(int hackrf_si5351c_read(hackrf_device *device, uint16_t address, uint16_t *out), *out, 0)
GIVES(int hackrf_board_partid_serialno_read(hackrf_device *device, read_partid_serialno_t *out), *out,
      (read_partid_serialno_t){.serial_no = {7}})

hackrf_device_list_t *hackrf_device_list(void) {
    hackrf_device_list_t *list = calloc(1, sizeof *list);
    list->devicecount = 1;
    return list;
}

void hackrf_device_list_free(hackrf_device_list_t *list) { free(list); }
const char *hackrf_board_id_name(enum hackrf_board_id id) { return "a board in a folder"; }
const char *hackrf_error_name(enum hackrf_error error) { return "refused"; }
int hackrf_init(void) { return HACKRF_SUCCESS; }
int hackrf_exit(void) { return HACKRF_SUCCESS; }
int hackrf_close(hackrf_device *device) { return HACKRF_SUCCESS; }
