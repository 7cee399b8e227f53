/** The bubblewrap command line that a sandboxed test runs under. */
import { spawnSync } from 'node:child_process';
import { codeOf, InputError } from '../../base/errors.ts';

/** In a tmpfs, so that nothing is left behind. Mounting the tmpfs on `/run` also hides the host's sockets. */
const SCRATCH = '/run/scratch';
const SCRATCH_BYTES = 256 << 20;

const ARGUMENTS = [
  ...['--unshare-all', '--die-with-parent', '--new-session'],
  ...['--ro-bind', '/', '/', '--dev', '/dev', '--proc', '/proc'],
  ...['--size', String(SCRATCH_BYTES), '--tmpfs', '/run', '--dir', SCRATCH],
  ...['--setenv', 'TMPDIR', SCRATCH, '--setenv', 'XDG_RUNTIME_DIR', SCRATCH],
];

/** The words that run a command in the sandbox. `why` names what needs the sandbox, for the error if there is none. */
export function sandboxPrefix(why: string): string[] {
  const { error, status, stderr } = spawnSync('bwrap', [...ARGUMENTS, '--', process.execPath, '--version'], {
    encoding: 'utf8',
  });
  if (error && codeOf(error) === 'ENOENT') {
    throw new InputError(
      `${why} needs bubblewrap, and 'bwrap' is not on PATH; on Debian: apt install bubblewrap`,
    );
  }
  if (status !== 0) {
    const cause = error?.message ?? stderr.trim();
    throw new InputError(
      `${why} needs bubblewrap, which cannot start here (are user namespaces allowed?): ${cause}`,
    );
  }
  return ['bwrap', ...ARGUMENTS, '--'];
}
