/* An ALSA card with a clock, of one or two channels of floats. It records from the file $CARD/in, and then silence.
   It adds to $CARD/out only what the clock has reached, so what a program drops from its buffer is never heard. */
#define PIC
#include <alsa/asoundlib.h>
#include <alsa/pcm_external.h>
#include <fcntl.h>
#include <time.h>

enum { MAX_BUFFER_BYTES = 1 << 20 };

struct card {
    snd_pcm_ioplug_t alsa;
    int file, is_running;
    struct timespec began;
    size_t moved_frames, clocked_frames; /* by the program, and by the clock */
    char ring[MAX_BUFFER_BYTES];
};

static int is_playback(const snd_pcm_ioplug_t *alsa) { return alsa->stream == SND_PCM_STREAM_PLAYBACK; }
static size_t frame_bytes(const snd_pcm_ioplug_t *alsa) { return alsa->channels * sizeof(float); }

static char *in_ring(struct card *card, size_t frame) {
    return card->ring + frame % card->alsa.buffer_size * frame_bytes(&card->alsa);
}

/* It waits for a program that is late, so that a busy machine fails no test. */
static snd_pcm_sframes_t follow_clock(snd_pcm_ioplug_t *alsa) {
    struct card *card = alsa->private_data;
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    const double elapsed_s = now.tv_sec - card->began.tv_sec + (now.tv_nsec - card->began.tv_nsec) / 1e9;
    const size_t due = card->is_running ? elapsed_s * alsa->rate : 0;
    const size_t last = card->moved_frames + (is_playback(alsa) ? 0 : alsa->buffer_size);
    for (; card->clocked_frames < due && card->clocked_frames < last; card->clocked_frames++)
        if (is_playback(alsa) && write(card->file, in_ring(card, card->clocked_frames), frame_bytes(alsa)) < 0)
            return -EIO;
    return card->clocked_frames;
}

static snd_pcm_sframes_t move(
    snd_pcm_ioplug_t *alsa, const snd_pcm_channel_area_t *areas, snd_pcm_uframes_t first, snd_pcm_uframes_t frames) {
    struct card *card = alsa->private_data;
    const size_t width = frame_bytes(alsa);
    char *theirs = (char *)areas->addr + first * width;
    if (is_playback(alsa)) {
        for (size_t frame = 0; frame < frames; frame++)
            memcpy(in_ring(card, card->moved_frames + frame), theirs + frame * width, width);
    } else {
        memset(theirs, 0, frames * width);
        if (read(card->file, theirs, frames * width) < 0) return -EIO;
    }
    card->moved_frames += frames;
    return frames;
}

static int prepare(snd_pcm_ioplug_t *alsa) {
    struct card *card = alsa->private_data;
    card->moved_frames = card->clocked_frames = card->is_running = 0;
    return 0;
}

static int start(snd_pcm_ioplug_t *alsa) {
    struct card *card = alsa->private_data;
    card->is_running = 1;
    return clock_gettime(CLOCK_MONOTONIC, &card->began);
}

static int stop(snd_pcm_ioplug_t *alsa) {
    follow_clock(alsa);
    return prepare(alsa);
}

/* Its file is always ready, so this is where a program waits for a period. */
static int wait_a_little(snd_pcm_ioplug_t *alsa, struct pollfd *polled, unsigned count, unsigned short *events) {
    struct card *card = alsa->private_data;
    usleep(1000);
    const size_t ready = follow_clock(alsa) + (is_playback(alsa) ? alsa->buffer_size : 0) - card->moved_frames;
    *events = ready >= alsa->period_size ? alsa->poll_events : 0;
    return 0;
}

SND_PCM_PLUGIN_DEFINE_FUNC(timed) {
    static const snd_pcm_ioplug_callback_t callbacks = {
        .prepare = prepare, .start = start, .stop = stop,
        .pointer = follow_clock, .transfer = move, .poll_revents = wait_a_little};
    const int plays = stream == SND_PCM_STREAM_PLAYBACK;
    char path[4096];
    snprintf(path, sizeof path, "%s/%s", getenv("CARD"), plays ? "out" : "in");
    struct card *card = calloc(1, sizeof *card);
    card->file = open(path, O_CREAT | (plays ? O_WRONLY | O_APPEND : O_RDONLY), 0600);
    card->alsa = (snd_pcm_ioplug_t){
        .version = SND_PCM_IOPLUG_VERSION, .name = "timed", .flags = SND_PCM_IOPLUG_FLAG_BOUNDARY_WA,
        .poll_fd = card->file, .poll_events = plays ? POLLOUT : POLLIN, .callback = &callbacks, .private_data = card};
    const int error = snd_pcm_ioplug_create(&card->alsa, name, stream, mode);
    if (error) return error;
    snd_pcm_ioplug_t *alsa = &card->alsa;
    snd_pcm_ioplug_set_param_list(alsa, SND_PCM_IOPLUG_HW_ACCESS, 1, &(unsigned){SND_PCM_ACCESS_RW_INTERLEAVED});
    snd_pcm_ioplug_set_param_list(alsa, SND_PCM_IOPLUG_HW_FORMAT, 1, &(unsigned){SND_PCM_FORMAT_FLOAT});
    snd_pcm_ioplug_set_param_minmax(alsa, SND_PCM_IOPLUG_HW_CHANNELS, 1, 2);
    snd_pcm_ioplug_set_param_minmax(alsa, SND_PCM_IOPLUG_HW_RATE, 8000, 48000);
    snd_pcm_ioplug_set_param_minmax(alsa, SND_PCM_IOPLUG_HW_PERIODS, 2, 64);
    snd_pcm_ioplug_set_param_minmax(alsa, SND_PCM_IOPLUG_HW_BUFFER_BYTES, 1024, MAX_BUFFER_BYTES);
    *pcmp = alsa->pcm;
    return 0;
}

SND_PCM_PLUGIN_SYMBOL(timed);
