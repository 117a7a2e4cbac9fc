import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

// A folder of src/ may import only from the rows above its own.
const LAYERS = [
  ['base'],
  ['wire'],
  ['settings', 'tiger'],
  ['udp'],
  ['osqh', 'dht'],
  ['routing'],
  ['net'],
  ['upload', 'download', 'client'],
  ['capture'],
  ['admin'],
];

const layering = LAYERS.flatMap((row, index) =>
  row.map((folder) => {
    const forbidden = [...LAYERS.slice(index).flat(), 'demo', 'commands'].filter((other) => other !== folder);
    const regex = `^(\\.\\./)+((${forbidden.join('|')})/|(node|service|cli|index)\\.js$)`;
    const message = `${folder}/ imports only from the folders above it in docs/architecture.md.`;
    return {
      files: [`src/${folder}/**`],
      rules: { 'no-restricted-imports': ['error', { patterns: [{ regex, message }] }] },
    };
  }),
);

export default defineConfig(
  { ignores: ['dist', 'coverage'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['src/**'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/switch-exhaustiveness-check': ['error', { considerDefaultExhaustiveForUnions: true }],
      eqeqeq: 'error',
    },
  },
  layering,
);
