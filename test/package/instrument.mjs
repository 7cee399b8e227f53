// For scripts/check-package.sh: a Modbus server on a free port, and a child device that names it.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { ModbusTCPServer } from 'jsmodbus';

export default {
  name: 'instrument',
  bus: 'platform',
  async probe(dev) {
    const server = createServer().listen(0, '127.0.0.1');
    dev.onRelease(() => server.close());
    new ModbusTCPServer(server).holding.writeUInt16BE(217);
    await once(server, 'listening');
    const platformData = { host: '127.0.0.1', port: server.address().port };
    await dev.addChild({ bus: 'platform', name: 'meter.0', compatible: 'modbus,tcp', platformData });
  },
};
