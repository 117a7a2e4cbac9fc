// What `osqh console` relies on in the node's output.
export const GREETING = 'osqh console';
export const PROMPT = 'osqh> ';

/** Any line ends `top` or `trace`, and then runs as a command, unless it is this. */
export const STOPS_WATCHING = /^\s*q?\s*$/i;

/** A failed command's one line starts with one of these. In JSON it is `{"error": "...", "exitCode": 1 or 2}`. */
export const FAILURE_PREFIXES = { 1: 'error: ', 2: 'usage error: ' } as const;
