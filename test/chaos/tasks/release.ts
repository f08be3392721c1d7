/** Each deploy has a number of its own here. */
export const RELEASE: number = 0;
