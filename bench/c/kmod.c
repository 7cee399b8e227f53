/*
 * Looks up each line of QUERIES with libkmod, in the indexes of FOLDER.
 *
 *   kmod FOLDER QUERIES        prints the modules of each query on a line, with a space after each
 *   kmod FOLDER QUERIES MS     makes whole passes for MS milliseconds, and prints look-ups a second
 */
#define _POSIX_C_SOURCE 200809L
#include <libkmod.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

static void fail(const char *what) {
  fprintf(stderr, "%s\n", what);
  exit(1);
}

static double milliseconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * 1e3 + now.tv_nsec / 1e6;
}

static char **read_queries(const char *path, size_t *count) {
  FILE *file = fopen(path, "r");
  if (!file) fail("cannot open the queries");
  char **queries = NULL, *line = NULL;
  size_t room = 0, size = 0;
  for (*count = 0; getline(&line, &size, file) > 0; ++*count) {
    if (*count == room) queries = realloc(queries, (room = 2 * room + 1024) * sizeof *queries);
    if (!queries || !(queries[*count] = strndup(line, strcspn(line, "\n")))) fail("out of memory");
  }
  free(line);
  fclose(file);
  return queries;
}

static void look_up(struct kmod_ctx *kmod, const char *query, int print) {
  struct kmod_list *found = NULL, *entry;
  /* It refuses a query whose brackets do not pair, which then matches nothing. */
  kmod_module_new_from_lookup(kmod, query, &found);
  if (print) {
    kmod_list_foreach(entry, found) {
      struct kmod_module *module = kmod_module_get_module(entry);
      printf("%s ", kmod_module_get_name(module));
      kmod_module_unref(module);
    }
    putchar('\n');
  }
  kmod_module_unref_list(found);
}

int main(int argc, char **argv) {
  if (argc != 3 && argc != 4) fail("usage: kmod FOLDER QUERIES [MS]");
  const char *no_config[] = {NULL};
  struct kmod_ctx *kmod = kmod_new(argv[1], no_config);
  /* Mapped indexes are libkmod's fast path, the one that udev uses. */
  if (!kmod || kmod_load_resources(kmod) < 0) fail("libkmod cannot load the indexes");
  size_t count, done = 0;
  char **queries = read_queries(argv[2], &count);

  /* For a timed run, this pass brings the indexes into memory. */
  for (size_t i = 0; i < count; i++) look_up(kmod, queries[i], argc == 3);
  if (argc == 3) return 0;

  double start = milliseconds();
  do {
    for (size_t i = 0; i < count; i++) look_up(kmod, queries[i], 0);
    done += count;
  } while (milliseconds() - start < atof(argv[3]));
  printf("%f\n", done * 1e3 / (milliseconds() - start));
  return 0;
}
