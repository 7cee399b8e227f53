/*
 * One phase of the lock suite on pthread_rwlock_t: the work of src/bench/lock/runner.ts, in C.
 * Prints a PhaseResult as JSON.
 */
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#ifndef __GLIBC__
#error "the C library is not glibc"
#endif

#define MAX_THREADS 64
#define BUCKETS (28 * 32)
#define LEAD_MS 5
#define OWN_LINE __attribute__((aligned(128)))

struct runner {
  pthread_t thread;
  uint32_t random;
  long acquired, written;
  double elapsed_ms;
  long waits[BUCKETS];
} OWN_LINE;

static struct { pthread_rwlock_t lock; } OWN_LINE shared = {PTHREAD_RWLOCK_INITIALIZER};
static volatile struct { uint32_t begun, ended; } OWN_LINE data;
static struct runner runners[MAX_THREADS];
static pthread_barrier_t barrier;
static double duration_ms, hold_ms, start;
static _Atomic long overlaps;
static int threshold, batch, timed, lone_writer;

static double now_ms(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec * 1e3 + time.tv_nsec / 1e6;
}

static void spin_until(double time) {
  while (now_ms() < time) {}
}

/* The buckets of src/bench/lock/histogram.ts. */
static void waited(struct runner *self, double since) {
  double exact = (now_ms() - since) * 1e6 / 4;
  uint32_t units = exact < UINT32_MAX ? (uint32_t)exact : UINT32_MAX;
  int shift = units < 64 ? 0 : 26 - __builtin_clz(units);
  self->waits[shift * 32 + (units >> shift)]++;
}

static inline void hold(void) {
  if (hold_ms > 0) spin_until(now_ms() + hold_ms);
}

static void run_batch(struct runner *self, int count, uint32_t writes_below, int is_timed) {
  uint32_t state = self->random;
  for (int done = 0; done < count; done++) {
    state ^= state << 13;
    state ^= state >> 17;
    state ^= state << 5;
    double since = is_timed ? now_ms() : 0;
    if ((state & 0xfffff) < writes_below) {
      pthread_rwlock_wrlock(&shared.lock);
      if (is_timed) waited(self, since);
      uint32_t ended = data.ended;
      if (data.begun != ended) overlaps++;
      data.begun = ended + 1;
      hold();
      data.ended = ended + 1;
      self->written++;
    } else {
      pthread_rwlock_rdlock(&shared.lock);
      if (is_timed) waited(self, since);
      uint32_t ended = data.ended;
      hold();
      if (data.begun != ended) overlaps++;
    }
    pthread_rwlock_unlock(&shared.lock);
  }
  self->random = state;
  self->acquired += count;
}

static void *run(void *argument) {
  struct runner *self = argument;
  if (pthread_barrier_wait(&barrier) == PTHREAD_BARRIER_SERIAL_THREAD) start = now_ms() + LEAD_MS;
  pthread_barrier_wait(&barrier);
  spin_until(start);
  do {
    if (lone_writer && self == runners) {
      nanosleep(&(struct timespec){.tv_nsec = 1000000}, NULL);
      run_batch(self, 1, 1 << 20, 1);
    } else {
      run_batch(self, batch, threshold, timed);
    }
  } while (now_ms() < start + duration_ms);
  self->elapsed_ms = now_ms() - start;
  return NULL;
}

static void print_runner(const struct runner *self) {
  printf("{\"acquired\":%ld,\"written\":%ld,\"elapsedMs\":%f,\"waits\":[", self->acquired,
         self->written, self->elapsed_ms);
  for (int bucket = 0; bucket < BUCKETS; bucket++) printf("%s%ld", bucket ? "," : "", self->waits[bucket]);
  printf("]}");
}

int main(int argc, char **argv) {
  int threads = argc - 7;
  if (threads < 1 || threads > MAX_THREADS) {
    fprintf(stderr, "usage: rwlock DURATION_MS HOLD_US THRESHOLD BATCH TIMED LONE_WRITER SEED_OF_EACH_THREAD...\n");
    return 2;
  }
  duration_ms = atof(argv[1]);
  hold_ms = atof(argv[2]) / 1000;
  threshold = atoi(argv[3]);
  batch = atoi(argv[4]);
  timed = atoi(argv[5]);
  lone_writer = atoi(argv[6]);
  pthread_barrier_init(&barrier, NULL, threads);
  for (int index = 0; index < threads; index++) {
    runners[index].random = strtoul(argv[7 + index], NULL, 10);
    if (pthread_create(&runners[index].thread, NULL, run, &runners[index]) != 0) {
      fprintf(stderr, "rwlock: cannot start thread %d\n", index);
      return 1;
    }
  }
  for (int index = 0; index < threads; index++) pthread_join(runners[index].thread, NULL);

  printf("{\"counter\":%d,\"overlaps\":%ld,\"threads\":[", (int32_t)data.ended, (long)overlaps);
  for (int index = 0; index < threads; index++) {
    if (index > 0) printf(",");
    print_runner(&runners[index]);
  }
  printf("]}\n");
  return 0;
}
