// An instrument for the tests: libmodbus as unit 7 on the port argv[1]. It prints a line once it listens.
#include <errno.h>
#include <modbus/modbus.h>
#include <stdio.h>

int main(int argc, char **argv) {
  modbus_t *line = argc == 2 ? modbus_new_rtu(argv[1], 9600, 'N', 8, 1) : NULL;
  if (!line || modbus_set_slave(line, 7) || modbus_connect(line)) {
    perror("server");
    return 1;
  }
  modbus_mapping_t *map = modbus_mapping_new(16, 16, 300, 16);
  for (int address = 0; address < 300; address++) map->tab_registers[address] = 1000 + address;
  map->tab_input_registers[0] = 217;
  map->tab_input_registers[1] = (uint16_t)-40;
  map->tab_input_registers[2] = 0x4148; // 12.5 as a float
  map->tab_input_registers[4] = 0x5678;
  map->tab_input_registers[5] = 0x1234;
  map->tab_bits[9] = 1;
  map->tab_input_bits[2] = 1;
  puts("listening");
  fflush(stdout);
  for (;;) {
    uint8_t request[MODBUS_RTU_MAX_ADU_LENGTH];
    int length = modbus_receive(line, request);
    if (length > 0) modbus_reply(line, request, length, map);
    if (length < 0 && errno != ETIMEDOUT && errno < MODBUS_ENOBASE) return 0;
  }
}
