/** The entry of the process in which a crash test runs, apart from the command that reports on it. */
import { serveJob } from '../src/crashtest/process/serve-job.ts';

serveJob();
