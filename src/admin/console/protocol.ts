// What `osqh console` relies on in the node's output.
export const GREETING = 'osqh console';
export const PROMPT = 'osqh> ';

/** A failed command's one line starts with one of these. In JSON it is `{"error": "...", "exitCode": 1 or 2}`. */
export const FAILURE_PREFIXES = { 1: 'error: ', 2: 'usage error: ' } as const;
