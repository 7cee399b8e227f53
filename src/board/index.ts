export { bringUp } from './bring-up.ts';
export { type Board, readBoard } from './read.ts';
