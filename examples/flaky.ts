/** A driver with a bug that would end an ordinary Node program: an exception in a timer. */
import { definePlatformDriver } from 'drivercore/driver';

export default definePlatformDriver({
  name: 'flaky',
  async probe(dev) {
    dev.log('calibrating');
    const reply = '{"gain": 1.';
    dev.drvdata = await new Promise((resolve) => setTimeout(() => resolve(JSON.parse(reply))));
  },
});
