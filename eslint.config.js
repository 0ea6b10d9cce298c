import javascript from '@eslint/js'
import globals from 'globals'
import typescript from 'typescript-eslint'

const stages = ['negotiate', 'transport', 'parse']
const onTop = ['service', 'testing', 'cli']
const undici = { group: ['undici'], allowTypeImports: true, message: 'Only source/transport imports undici.' }

/** The layout's rule that imports point down. */
function mayNotImport(folder, others) {
  const patterns = [{ regex: `^(\\.\\./)+(${others.join('|')})/`, message: `source/${folder} may not import this.` }]
  if (folder !== 'transport') patterns.push(undici)
  return {
    files: [`source/${folder}/**`],
    rules: { '@typescript-eslint/no-restricted-imports': ['error', { patterns }] },
  }
}

export default [
  { ignores: ['dist', '.tap', '**/node_modules'] },
  javascript.configs.recommended,
  ...typescript.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: {
      eqeqeq: 'error',
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }],
    },
  },
  {
    files: ['source/**'],
    rules: { '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }] },
  },
  { files: ['**/*.cts', '**/*.cjs'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
  mayNotImport('client', onTop),
  ...stages.map((stage) => mayNotImport(stage, ['client', ...onTop, ...stages.filter((other) => other !== stage)])),
  mayNotImport('message', ['client', ...onTop, ...stages]),
  mayNotImport('report', ['client', 'message', ...onTop, ...stages]),
  ...onTop.map((folder) => mayNotImport(folder, ['client', 'message', 'report', ...stages])),
]
