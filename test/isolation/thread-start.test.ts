import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { projectPath } from '../support/files.ts';
import { needs } from '../support/needs.ts';

/** Runs `body` in a process of its own, where `online()` gives a handle whose thread has begun to run. */
function host(body: string, env = {}) {
  const source = `import { once } from 'node:events';
    import * as fs from 'node:fs';
    import { ThreadHandle } from ${JSON.stringify(pathToFileURL(projectPath('dist/src/isolation/spawn/thread.js')))};
    async function online() {
      const handle = new ThreadHandle(64, [], []);
      const [worker] = await once(process, 'worker');
      await once(worker, 'online');
      return { handle, worker };
    }
    async function end(handle) {
      handle.kill();
      await handle.exited;
      handle.pipe.close();
    }
    ${body}`;
  const options = { env: { ...process.env, ...env } };
  const running = promisify(execFile)(process.execPath, ['--input-type=module', '-e', source], options);
  onTestFinished(() => void running.child.kill('SIGKILL'));
  return running;
}

test('a thread that is ended as it starts leaves none of its files open', {
  tags: 'slow',
}, async (context) => {
  needs(context, '/proc', existsSync('/proc/self/fd'));
  const { stdout } = await host(`
    const target = (fd) => { try { return fs.readlinkSync('/proc/self/fd/' + fd); } catch { return ''; } };
    const openModules = () => fs.readdirSync('/proc/self/fd').map(target).filter((path) => path.endsWith('js'));
    for (let i = 0; i < 40; i++) {
      const { handle, worker } = await online();
      // The moment at which it reads its modules can be missed, and then it goes idle.
      while (openModules().length === 0 && worker.performance.eventLoopUtilization().idle < 100)
        await new Promise(setImmediate);
      await end(handle);
    }
    console.log(JSON.stringify(openModules()));`);
  expect(JSON.parse(stdout), 'modules left open').toEqual([]);
});

test('a thread that cannot finish starting is ended all the same', async () => {
  // The pool's one thread waits for the end of stdin.
  const running = host(
    `fs.read(0, () => {});
    await end((await online()).handle);
    console.log('ended');`,
    { UV_THREADPOOL_SIZE: '1' },
  );
  await once(running.child.stdout!, 'data');
  running.child.stdin!.end();
  expect((await running).stdout).toBe('ended\n');
});
