/** A topic of an MQTT broker, through `mqtt`. It emits `online`, `offline` and each `message`. */
import { DriverError, definePlatformDriver, type PlatformDevice } from 'drivercore/driver';
import { connect, type MqttClient } from 'mqtt';

type Topic = PlatformDevice<MqttClient, { url: string; topic: string }>;

export default definePlatformDriver({
  name: 'mqtt',
  idTable: [{ compatible: 'mqtt,topic' }],
  async probe(dev: Topic) {
    const client = (dev.drvdata = connect(dev.platformData.url, { connectTimeout: 2000 }));
    dev.onRelease(async () => {
      // Ending leaves unanswered a `publish` that the broker has yet to acknowledge.
      for (const id of Object.keys(client.outgoing)) client.removeOutgoingMessage(Number(id));
      await client.endAsync(true);
    });
    client.on('error', (error) => dev.log.debug(error.message));
    client.on('connect', () => dev.emit('online'));
    client.on('offline', () => dev.emit('offline'));
    client.on('message', (_, payload) => dev.emit('message', payload));
    client.subscribe(dev.platformData.topic);
    // The device binds though the first try fails: the client goes on trying, and subscribes when it can.
    await new Promise<void>((resolve) => client.once('connect', () => resolve()).once('close', resolve));
  },
  ops: {
    async publish(dev: Topic, payload: string | Buffer) {
      // The client would hold any number of messages until the broker is back.
      if (!dev.drvdata.connected) throw new DriverError('ENOTCONN', 'the broker is away');
      await dev.drvdata.publishAsync(dev.platformData.topic, payload, { qos: 1 });
    },
  },
});
