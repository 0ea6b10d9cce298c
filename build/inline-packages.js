// Jest can neither import nor require an ES module, so the CommonJS build holds a copy of the parts that it uses of the
// packages that have no other form. The copy is only a fallback, so that an update of the installed package takes effect.
import { readFileSync, readdirSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { fileURLToPath } from 'node:url'

export const ESM_ONLY = /^(jose|@remix-run\/[\w-]+)(\/|$)/
/** Stands for `import` until the chunk is written, since Rollup would turn the real word into `require`. */
const NATIVE_IMPORT = 'NATIVE_IMPORT'
const inlined = new Set()

export const inlinePackages = {
  name: 'inline-packages',
  resolveId(name) {
    if (!ESM_ONLY.test(name)) return null
    inlined.add(ESM_ONLY.exec(name)[1])
    return fileURLToPath(import.meta.resolve(name))
  },
  transform(code, id) {
    // Each of these packages declares that it has no side effects.
    if (!id.startsWith(resolve('dist'))) return { moduleSideEffects: false }
    return code.replace(/\bimport\('([^']+)'\)/g, (copy, name) =>
      ESM_ONLY.test(name) ? `${NATIVE_IMPORT}('${name}').catch(() => ${copy})` : copy,
    )
  },
  renderChunk: (code) => code.replaceAll(NATIVE_IMPORT, 'import'),
  writeBundle() {
    const licences = [...inlined].sort().map((name) => {
      const folder = join('node_modules', name)
      const file = readdirSync(folder).find((file) => /^licen[cs]e/i.test(file))
      return `${name}\n\n${readFileSync(join(folder, file), 'utf8')}`
    })
    writeFileSync('dist/cjs/LICENSES.txt', licences.join('\n\n'))
  },
}
