/* A virtual GenICam camera: what its sensor (sensor.c) and its GenTL transport (gentl.c) share.
 *
 * Its memory is a file beside the library, which support/gentl.py maps too, from this process or another:
 * first the registers, then the light on the sensor. That module reads the register names from here. */
#include <pthread.h>
#include <stddef.h>
#include <stdint.h>

enum {
    /* Features, which the camera's XML describes. */
    WIDTH, HEIGHT, OFFSET_X, OFFSET_Y, PIXEL_FORMAT, PAYLOAD_SIZE, PARAMS_LOCKED,
    ACQUISITION_MODE, ACQUISITION_START, ACQUISITION_STOP, FRAME_RATE, FRAME_RATE_ENABLE,
    TRIGGER_SELECTOR, FRAME_TRIGGER_MODE, BURST_TRIGGER_MODE, FRAME_TRIGGER_SOURCE, BURST_TRIGGER_SOURCE,
    TRIGGER_SOFTWARE, EXPOSURE, EXPOSURE_AUTO, GAIN, GAIN_RAW, GAIN_AUTO, GAMMA, GAMMA_ENABLE, LUT_ENABLE,
    BLACK_LEVEL, REVERSE_X, BINNING, LINE_SELECTOR, LINE0_INVERTER, LINE1_INVERTER,
    /* How this camera is built. */
    SENSOR_WIDTH, SENSOR_HEIGHT, SENSOR_BITS, PADDING, ALIGNED_ROWS, SWAPPED_BYTES, EXPOSURE_STEP, LATENCY,
    /* What is wrong with it. */
    UNPLUGGED, BUSY, DEAF_REGISTER, IGNORES_TRIGGER_MODE, STOP_FAILS, PAYLOAD_TYPE,
    /* At the start of each exposure the sensor counts up ASKED, and waits for ANSWERED to follow. */
    ASKED, ANSWERED, FATE, DELAY,
    /* For tests to look at. */
    ACQUIRING, OPENED, FREE_BUFFERS, FILLED_BUFFERS,
    REGISTERS
};

enum { WHOLE, DROPPED, TRUNCATED, SHORT };

typedef union { int64_t i; double f; } Register;
#define INT(name) (registers[name].i)
#define FLOAT(name) (registers[name].f)

/* `due` is when the frame leaves the camera, and then, once `sent`, when it reaches the host. */
typedef struct Frame {
    struct Frame *next;
    uint8_t *bytes;
    size_t size, width, height, padding;
    uint64_t format;
    int fate, sent;
    double due, delay;
} Frame;

extern volatile Register *registers;
extern pthread_mutex_t lock;

double now(void);
int sensor_attach(const char *folder);
void sensor_detach(void);
void sensor_power(int on);

/* These need the lock. */
size_t payload_size(void);
void write_register(size_t index, Register value);
void discard_sent_frames(void);
void deliver(const Frame *frame);
