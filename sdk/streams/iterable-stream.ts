export type AsyncIterableStream<T> = AsyncIterable<T> & ReadableStream<T>;

export type StreamSource<T> = AsyncIterable<T> | ReadableStream<T>;

/** Not every browser can iterate a `ReadableStream`. Returning early cancels it, even during a read. */
export function iteratorOf<T>(source: StreamSource<T>): AsyncIterator<T> {
  if (!("getReader" in source)) return source[Symbol.asyncIterator]();
  const reader = source.getReader();
  return {
    next: () => reader.read() as Promise<IteratorResult<T>>,
    return: async () => {
      await reader.cancel();
      return { done: true, value: undefined };
    },
  };
}

export function iterable<T>(stream: ReadableStream<T>): AsyncIterableStream<T> {
  if (Symbol.asyncIterator in stream) return stream as AsyncIterableStream<T>;
  return Object.assign(stream as ReadableStream<T>, { [Symbol.asyncIterator]: () => iteratorOf(stream) });
}
