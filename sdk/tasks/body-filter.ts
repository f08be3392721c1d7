type Scalar = string | number | boolean;

interface Condition {
  $startsWith?: string;
  $endsWith?: string;
  $ignoreCaseEquals?: string;
  $exists?: boolean;
  $isNull?: boolean;
  $anythingBut?: Scalar | Scalar[];
  $not?: Scalar;
  $includes?: Scalar;
  $gt?: number;
  $gte?: number;
  $lt?: number;
  $lte?: number;
  $between?: [number, number];
}

/** Mirrors a JSON body. A leaf lists the values allowed there, or conditions that must all hold. */
export interface BodyFilter {
  [field: string]: Scalar[] | Condition[] | BodyFilter;
}

export function matchesFilter(body: unknown, filter: BodyFilter): boolean {
  if (Array.isArray(body)) return body.some((item) => matchesFilter(item, filter));
  return Object.entries(filter).every(([field, expected]) => {
    if (body === null || body === undefined) return false;
    const value = (body as Record<string, unknown>)[field];
    if (!Array.isArray(expected)) return matchesFilter(value, expected);
    const conditions = expected.filter((item) => typeof item === "object");
    return conditions.length === expected.length
      ? conditions.every((condition) => holds(condition, value))
      : expected.some((allowed) => allowed === value);
  });
}

function holds(condition: Condition, value: unknown): boolean {
  const text = typeof value === "string" ? value : undefined;
  const number = typeof value === "number" ? value : Number.NaN;
  const contains = (item: Scalar): boolean => Array.isArray(value) && value.includes(item);
  const when = <Operand>(operand: Operand | undefined, test: (given: Operand) => boolean) =>
    operand === undefined || test(operand);
  return (
    when(condition.$startsWith, (prefix) => text?.startsWith(prefix) === true) &&
    when(condition.$endsWith, (suffix) => text?.endsWith(suffix) === true) &&
    when(condition.$ignoreCaseEquals, (other) => text?.toLowerCase() === other.toLowerCase()) &&
    when(condition.$exists, (exists) => exists === (value !== undefined)) &&
    when(condition.$isNull, (isNull) => isNull === (value === null)) &&
    when(condition.$anythingBut, (banned) => [banned].flat().every((item) => item !== value)) &&
    when(condition.$not, (banned) => value !== undefined && value !== banned && !contains(banned)) &&
    when(condition.$includes, contains) &&
    when(condition.$gt, (bound) => number > bound) &&
    when(condition.$gte, (bound) => number >= bound) &&
    when(condition.$lt, (bound) => number < bound) &&
    when(condition.$lte, (bound) => number <= bound) &&
    when(condition.$between, ([low, high]) => number >= low && number <= high)
  );
}
