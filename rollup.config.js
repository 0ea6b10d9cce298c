// Joins the modules that tsc wrote, since Node loads each in about 0.4 ms and there are over a hundred. The library is
// built twice. Bundlers take the ES modules, from which they drop what is unused. Node and Jest take the CommonJS build in
// dist/cjs, since only `require` can load a feature at the moment of its first use. The `imports` of package.json choose.
import { cpSync, readdirSync, rmSync, writeFileSync } from 'node:fs'
import { join, posix } from 'node:path'
import { ESM_ONLY, inlinePackages } from './build/inline-packages.js'
import { chunkFileName, chunkOf, lazyFeatures } from './build/lazy-features.js'

const LIBRARY = ['index', 'testing/index', 'openapi/index']

const parts = readdirSync('dist', { recursive: true }).map((name) => join('dist', name))
const isModule = (name) => name.startsWith('.') && name.endsWith('.js')

function build(entries, output, plugins, isInlined = () => false) {
  return {
    input: Object.fromEntries(entries.map((entry) => [entry, `dist/${entry}.js`])),
    // Packages stay as they are, and so do the JSON and CommonJS files.
    external: (name, importer, resolved) => importer !== undefined && !resolved && !isModule(name) && !isInlined(name),
    output: {
      chunkFileNames: '[name]-[hash].js',
      minifyInternalExports: false,
      hoistTransitiveImports: false,
      ...output,
    },
    preserveEntrySignatures: 'strict',
    onwarn(warning) {
      throw new Error(warning.message)
    },
    plugins: [...plugins, dropComments],
  }
}

/** A fifth of the text is comments, which Node would read at each start. The declarations keep theirs. */
const dropComments = {
  name: 'drop-comments',
  renderChunk: (code) => code.replace(/^ *(\/\*\*[^]*?\*\/|\/\/.*)\n/gm, ''),
}

/** In a CommonJS chunk, the `require` of a .cts file works as it stands. */
const inlineLoaders = {
  name: 'inline-loaders',
  transform: (code, id) => (id.endsWith('.cjs') ? code.replace('module.exports =', 'export default') : null),
}

/**
 * Writes the entries for `import`. The declarations exist once, as CommonJS, and these entries export them again. With
 * two copies, a rule made in a CommonJS file would not fit a client made in an ES module.
 */
const arrangeFiles = {
  name: 'arrange-files',
  generateBundle(_options, chunks) {
    for (const path of parts) {
      if (/\.d\.c?ts$/.test(path)) cpSync(path, path.replace('dist', 'dist/cjs'))
      if (/\.(d\.c?ts|js)$/.test(path)) rmSync(path)
    }
    writeFileSync('dist/cjs/package.json', '{ "type": "commonjs", "sideEffects": false }\n')
    for (const { name, exports } of Object.values(chunks).filter(({ isEntry }) => isEntry)) {
      const target = posix.relative(posix.dirname(name), `cjs/${name}.js`)
      writeFileSync(`dist/${name}.d.ts`, `export * from '${target.startsWith('.') ? '' : './'}${target}'\n`)
      writeFileSync(`dist/${name}.js`, `export { ${exports.join(', ')} } from '#${name}'\n`)
    }
  },
}

// Jest cannot run `import()`. Plain assignments to `exports` let a test spy on them.
const commonJs = {
  dir: 'dist/cjs',
  format: 'cjs',
  dynamicImportInCjs: false,
  esModule: true,
  manualChunks: chunkOf,
  chunkFileNames: chunkFileName,
}
const isLoader = (name) => name.endsWith('.cjs')
const isInlined = (name) => ESM_ONLY.test(name) || isLoader(name) || name.startsWith('\0')
// An `import` of one of Node's modules loads all that the module would load lazily, so the command is CommonJS too.
const command = { dir: 'dist/cli', format: 'cjs', entryFileNames: 'main.cjs', chunkFileNames: '[name]-[hash].cjs' }
const modules = { dir: 'dist', entryFileNames: ({ name }) => name.replace(/index$/, 'module.js') }

export default [
  build(LIBRARY, commonJs, [lazyFeatures, inlineLoaders, inlinePackages], isInlined),
  // The command has chunks of its own, cut by its subcommands, so that the library is not cut up for it.
  build(['cli/main'], command, [inlineLoaders], isLoader),
  build(LIBRARY, modules, [arrangeFiles]),
]
