// Preloaded by `npm run soak -- --without-lease`, to show that the soak can fail.

import { Leases } from '../dist/renewal/lease.js'
import { Records } from '../dist/store/records.js'

let records
const { get } = Records.prototype
Records.prototype.get = function (key) {
  records = this
  return get.call(this, key)
}
Leases.prototype.run = async (key, { isNeeded, run }) => {
  const entry = await records.read(key)
  return entry && isNeeded(entry.record) ? run(entry) : entry
}
