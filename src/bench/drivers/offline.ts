/** A driver whose devices are all away. */
import { DriverError, definePlatformDriver } from '../../driver/index.ts';

export default definePlatformDriver({
  name: 'offline',
  probe() {
    throw new DriverError('ECONNREFUSED', 'nobody is there');
  },
});
