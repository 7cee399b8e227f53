/* fnmatch PATTERNS QUERIES: for each line of QUERIES, prints the numbers of the lines of PATTERNS that match. */
#include <fnmatch.h>
#include <stdio.h>
#include <string.h>

static int read_line(char *line, int size, FILE *file) {
  if (!fgets(line, size, file)) return 0;
  line[strcspn(line, "\n")] = '\0';
  return 1;
}

int main(int argc, char **argv) {
  FILE *patterns = argc == 3 ? fopen(argv[1], "r") : NULL, *queries = patterns ? fopen(argv[2], "r") : NULL;
  if (!queries) return 1;
  for (char query[1024], pattern[1024]; read_line(query, sizeof query, queries); putchar('\n')) {
    rewind(patterns);
    for (int n = 0; read_line(pattern, sizeof pattern, patterns); n++)
      if (fnmatch(pattern, query, 0) == 0) printf("%d ", n);
  }
  return 0;
}
