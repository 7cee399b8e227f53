/** A thread of a `MatchPool`. */
import { workerData } from 'piscina';
import { type Batch, BatchMatcher } from '../src/match/batch.ts';

const matcher = new BatchMatcher(workerData);

export default (batch: Batch) => matcher.match(batch);
