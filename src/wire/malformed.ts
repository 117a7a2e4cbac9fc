/** Bytes that break a format. Parsers throw only this, so any other error is a bug of ours. */
export class Malformed extends Error {
  constructor(message: string) {
    // Strangers can cause thousands of these a second, and a stack trace is most of an error's cost.
    const limit = Error.stackTraceLimit;
    Error.stackTraceLimit = 0;
    super(message);
    Error.stackTraceLimit = limit;
  }
}

/** Input that would take more memory or time than it is allowed. */
export class TooLarge extends Malformed {}

/** What `parse` gives, or undefined if its input is malformed. */
export function unlessMalformed<T>(parse: () => T): T | undefined {
  try {
    return parse();
  } catch (error) {
    if (error instanceof Malformed) return undefined;
    throw error;
  }
}
