/** The messages between a mutation campaign and the switch in the driver's worker. */

/** The global through which rewritten code reaches the switch. */
export const SWITCH = '__drivercoreMutation';

export const MUTATIONS = {
  'flipped condition': 'condition',
  'dropped statement': 'statement',
  'wrong constant': 'constant',
  'wrong operand': 'operand',
  'endless loop': 'statement',
  'runaway allocation': 'statement',
} as const;

export type MutationKind = keyof typeof MUTATIONS;
export type SiteKind = (typeof MUTATIONS)[MutationKind];

export interface Mutation {
  readonly kind: MutationKind;
  readonly site: number;
  /** The mutation takes effect from this execution of its site on. */
  readonly from: number;
  /** Picks the wrong value, or the way of looping or allocating. */
  readonly variant: number;
}

export type ToSwitch =
  { readonly type: 'arm'; readonly mutation: Mutation | undefined } | { readonly type: 'count' | 'hits' };

export type FromSwitch =
  | { readonly type: 'reached' }
  | { readonly type: 'ops'; readonly sources: Readonly<Record<string, string>> }
  /** The answer to `hits`: how often each site has run since `count`. */
  | { readonly type: 'hits'; readonly hits: ReadonlyMap<number, number> };
