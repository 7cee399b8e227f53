// modbus-rtu, with an op that tells a test which process to kill.
import driver from '../../dist/drivers/modbus-rtu/index.js';

export default { ...driver, ops: { ...driver.ops, pid: () => process.pid } };
