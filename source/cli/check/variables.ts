import { withoutLineEnd } from '../input/credentials.js'
import type { Secrets } from '../secrets.js'

/** The value of a variable with such a name is masked wherever the file uses it. */
const SECRET_NAME = /(^|_)(TOKEN|SECRET|PASS|PASSWD|PASSWORD|PASSPHRASE|CREDENTIALS?|(API_?)?KEY)$/i

/** Fills in `${NAME}` and `${NAME:-default}`. `$${` is a literal `${`. */
export function substitute(text: string, secrets: Secrets, complain: (message: string) => void): string {
  return text.replace(
    /\$\$\{|\$\{(?:([A-Za-z_]\w*)(?::-((?:(?!\$\{)[^}])*))?\})?/g,
    (whole, name?: string, fallback?: string) => {
      if (whole === '$${') return '${'
      if (name === undefined) {
        complain('a variable is written ${NAME} or ${NAME:-default}, and a literal ${ as $${')
        return whole
      }
      const given = Object.hasOwn(process.env, name) ? withoutLineEnd(process.env[name] as string) : undefined
      // CI systems give an empty string for a secret that they do not have.
      const value = given || fallback
      if (value === undefined) {
        complain(
          given === undefined
            ? `the variable ${name} is not set`
            : `the variable ${name} is empty; \${${name}:-} allows that`,
        )
      } else if (SECRET_NAME.test(name)) secrets.add(value)
      return value ?? whole
    },
  )
}
