export interface ValueSource {
  /** Opens a message: `--port`, `OSQH_PORT` or `osqh.toml: port`. */
  label: string;
  /** What a relative path starts from; the working directory when left out. */
  folder?: string;
  /** For the variables in a path; the process's own when left out. */
  env?: NodeJS.ProcessEnv;
  /** Hears how a value was read that could be read in another way. */
  onWarning?: (warning: string) => void;
}

/** What the reader of one value is given. Both functions complete a sentence that starts with the value. */
export interface Reading extends Pick<ValueSource, 'folder' | 'env'> {
  warn: (howItWasRead: string) => void;
  refuse: (problem: string) => never;
}
