import { testContainment } from './support/containment.ts';

testContainment('thread');
