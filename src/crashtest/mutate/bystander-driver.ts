/** The driver that runs beside every mutant. Its count shows a call that was lost, repeated or forgotten. */
let calls = 0;

export default {
  name: 'crashtest-bystander',
  bus: 'platform',
  ops: { next: (_dev: unknown, text: string) => `${text} ${++calls}` },
};
