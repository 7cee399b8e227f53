/** The test's own process: it runs one job, and ends when its parent hangs up. */
import { InputError, messageOf } from '../../base/errors.ts';
import { WorkerManager } from '../../isolation/index.ts';
import type { Job, JobMessage } from './job.ts';

export function serveJob(): void {
  const workers = new WorkerManager();
  const send = (message: JobMessage) => {
    if (process.connected) process.send?.(message, () => {});
  };

  async function run({ module, options, mutants }: Job): Promise<void> {
    if (mutants)
      return (await import('../mutate/run-mutants.ts')).runMutants(module, options, mutants, workers, send);
    const { runCampaign } = await import('../run/campaign.ts');
    const report = await runCampaign(module, options, workers, (report, progress) =>
      send({ type: 'report', report, progress }),
    );
    send({ type: 'report', report });
  }

  process.once('message', (job: Job) => {
    run(job).then(
      () => send({ type: 'done' }),
      (error: unknown) =>
        send({ type: 'error', message: messageOf(error), input: error instanceof InputError }),
    );
  });
  process.once('disconnect', () => void workers.close().finally(() => process.exit()));
}
