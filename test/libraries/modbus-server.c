// libmodbus on the loopback port argv[1], for any number of clients. It prints a line for each that comes or goes.
#include <modbus/modbus.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/select.h>
#include <unistd.h>

int main(int argc, char **argv) {
  modbus_t *server = argc == 2 ? modbus_new_tcp("127.0.0.1", atoi(argv[1])) : NULL;
  int listener = server ? modbus_tcp_listen(server, 16) : -1;
  if (listener < 0) {
    perror("server");
    return 1;
  }
  modbus_mapping_t *map = modbus_mapping_new(0, 0, 100, 0);
  for (int address = 0; address < 100; address++) map->tab_registers[address] = 1000 + address;
  signal(SIGPIPE, SIG_IGN);
  fputs("listening\n", stderr);
  fd_set open;
  FD_ZERO(&open);
  FD_SET(listener, &open);
  for (;;) {
    fd_set ready = open;
    if (select(FD_SETSIZE, &ready, NULL, NULL, NULL) < 0) return 1;
    for (int fd = 0; fd < FD_SETSIZE; fd++) {
      if (!FD_ISSET(fd, &ready)) continue;
      if (fd == listener) {
        int client = modbus_tcp_accept(server, &listener);
        if (client < 0) return 1;
        FD_SET(client, &open);
        fputs("a client came\n", stderr);
        continue;
      }
      uint8_t request[MODBUS_TCP_MAX_ADU_LENGTH];
      modbus_set_socket(server, fd);
      int length = modbus_receive(server, request);
      if (length > 0) modbus_reply(server, request, length, map);
      if (length >= 0) continue;
      close(fd);
      FD_CLR(fd, &open);
      fputs("a client went\n", stderr);
    }
  }
}
