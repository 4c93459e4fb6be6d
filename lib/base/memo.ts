/** A function that computes each result once. `keyOf` says which arguments are the same. */
export function memoised<A, R>(
  keyOf: (argument: A) => unknown,
  compute: (argument: A) => R,
): (argument: A) => R {
  const results = new Map<unknown, R>();
  return (argument) => {
    const key = keyOf(argument);
    if (!results.has(key)) results.set(key, compute(argument));
    return results.get(key)!;
  };
}
