/** For each state, those that may follow it. */
export type Transitions<State extends string> = Readonly<Record<State, readonly State[]>>;

/** Gives `to`. A step that the table does not have is a bug in the core. */
export function transition<State extends string>(table: Transitions<State>, from: State, to: State): State {
  if (!table[from].includes(to)) throw new Error(`drivercore: a state cannot go from '${from}' to '${to}'`);
  return to;
}
