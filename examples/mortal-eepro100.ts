/** The bundled eepro100 driver, with one more op: to end its own worker. */
import eepro100 from 'drivercore/drivers/eepro100';

export default { ...eepro100, ops: { ...eepro100.ops, die: () => process.exit(1) } };
