import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

// The arrows of docs/architecture.md. Every layer but the addon may use the protocol's types.
const mayImport = {
  extension: ['protocol', 'client'],
  'helper/cli': ['protocol', 'client'],
  'helper/client': ['protocol'],
  'helper/server': ['protocol', 'operations'],
  'helper/operations': ['protocol', 'docker', 'engines', 'store'],
  'helper/engines': ['protocol', 'docker'],
  'helper/docker': ['protocol'],
  'helper/store': ['protocol', 'native'],
  native: [],
};
const layerName = (folder) => folder.replace('helper/', '');
const layers = [...Object.keys(mayImport).map(layerName), 'protocol', 'test'];

function forbid(files, regex, message) {
  return {
    files,
    rules: { 'no-restricted-imports': ['error', { patterns: [{ regex, message }] }] },
  };
}

const arrows = Object.entries(mayImport).map(([folder, allowed]) => {
  const others = layers.filter((layer) => layer !== layerName(folder) && !allowed.includes(layer));
  return forbid(
    [`${folder}/**/*.ts`],
    `^(\\.\\./)+(helper/)?(${others.join('|')})(/|$)`,
    `${folder} may import only: ${allowed.join(', ') || 'its own files'}.`,
  );
});

export default defineConfig(
  { ignores: ['dist', 'native/build', 'test-results', '.vscode-test'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['{extension,helper,native}/**/*.ts'],
    extends: [tseslint.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
      '@typescript-eslint/no-unused-vars': ['error', { varsIgnorePattern: '^_' }],
    },
  },
  { files: ['test/**/*.ts'], extends: [tseslint.configs.recommended] },
  ...arrows,
  forbid(['helper/protocol/index.ts'], '^\\.', 'The protocol imports nothing of ours.'),
);
