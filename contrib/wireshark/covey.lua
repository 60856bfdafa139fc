-- A Wireshark dissector for covey's group schemes (docs/reference/wire-format.md).
--
--   wireshark -X lua_script:covey.lua FILE
--
-- or copy it to the personal Lua plugins folder. The code points are preferences.
-- SPDX-License-Identifier: Apache-2.0

local covey = Proto("covey", "covey group schemes")

covey.prefs.enterprise = Pref.uint("Enterprise number", 32473)
covey.prefs.private_ie = Pref.uint("Last arc of the S1AP and X2AP private IE", 1)
covey.prefs.nas_iei = Pref.uint("NAS IEI", 0x70)
covey.prefs.nas_container = Pref.uint("Generic NAS Transport container type", 0x7f)
covey.prefs.eap_type = Pref.uint("EAP Vendor-Type", 1)
covey.prefs.capillary_port = Pref.uint("UDP port of the capillary link", 36499)
covey.prefs.backhaul_port = Pref.uint("UDP port of the S1 gateway", 36498)

local HGMAKA, EGAKA, SEGHAS = 1, 4, 5
local schemes = { [0] = "common", "hgmaka", "shamir", "dgbaka", "eg-aka", "seghas" }
local types = {
    "BEACON", "HELLO", "CHALLENGE", "RESPONSE", "RESULT", "SPLIT", "TAGS", "BIND",
    "ENROL", "ENROL-CHALLENGE", "ENROL-PROOF", "WELCOME", "GRANT-REQUEST", "GRANTS", "REVOKE",
    "VECTOR-REQUEST", "VECTORS", "VECTOR-PAGE", "GROUP-UPDATE", "REKEY", "PATH-REQUEST", "PATH",
    "FILTER-REQUEST", "FILTER", "HO-OFFER", "HO-COMMAND", "BUNDLE", "STATUS",
}
local avps = {
    "Support", "Envelope", "Item", "Profile", "Profile-Id", "Operation", "Group-Id", "Page", "Page-Count",
    "Serving-Network-Name",
}

local f = {}
local function declare(make, labels, ...)
    for name, label in pairs(labels) do
        f[name] = make("covey." .. name, label, ...)
    end
end
declare(ProtoField.uint8, { version = "Version", flags = "Flags", ok = "Admitted", stale = "Index of a stale member" })
declare(ProtoField.uint16, {
    index = "Fragment index", count = "Fragment count", page = "Page", pages = "Pages", members = "Members",
    wraps = "Wraps", pci = "PCI", crnti = "C-RNTI", counter = "Offer counter",
})
declare(ProtoField.uint32, {
    id = "Message id", length = "Length", epoch = "Epoch", slot = "Slot", node = "Node", gateway = "Gateway id",
    earfcn = "EARFCN", exp = "Expiry (Unix seconds)", value = "Value",
})
declare(ProtoField.bytes, {
    rid = "Round id", gid = "Group id", net = "Serving network", entry = "Entry", nd = "Nd", pid = "Pseudonym",
    nn = "Nn", tag = "Tag", proof = "Proof", aggregate = "Aggregate", bitmap = "Bitmap", gummei = "GUMMEI",
    filter = "Filter tag", ticket = "Ticket", rand = "RAND", autn = "AUTN", auts = "AUTS", xres = "XRES",
    key = "Key", public = "X25519 public key", sealed = "Sealed", nonce = "Nonce", signature = "Signature",
    fragment = "Fragment", content = "Content",
})
declare(ProtoField.string, { imsi = "IMSI", ap = "Access point", carrier = "Carrier" })
declare(ProtoField.uint8, { scheme = "Scheme" }, base.DEC, schemes)
declare(ProtoField.uint8, { type = "Type", step = "Step" }, base.DEC, types)
declare(ProtoField.uint8, { cause = "Cause" }, base.DEC, { [0] = "done", "unsupported", "refused", "busy" })
declare(ProtoField.uint32, { avp = "AVP" }, base.DEC, avps)
covey.fields = f

local malformed = ProtoExpert.new("covey.malformed", "Malformed", expert.group.MALFORMED, expert.severity.ERROR)
covey.experts = { malformed }

-- What a capture has shown so far.
local sizes, partial, joined
function covey.init()
    sizes = {}   -- round id -> entries, without which a bitmap has no length
    partial = {} -- flow and message id -> fragments
    joined = {}  -- frame and message id -> the body that it completes
end

-- A Reader adds fields to a tree, and fails rather than pass the end of its range.
local Reader = {}
Reader.__index = Reader

local function reader(range, tree)
    return setmetatable({ range = range, tree = tree, at = 0, stop = range:len() }, Reader)
end

function Reader:left() return self.stop - self.at end

function Reader:take(n)
    if n <= 0 or n > self:left() then error("a field is empty or cut short", 0) end
    self.at = self.at + n
    return self.range:range(self.at - n, n)
end

function Reader:add(name, n)
    local range = self:take(n)
    return range, self.tree:add(f[name], range)
end

function Reader:number(name, n) return (self:add(name, n)):uint() end

-- L(x), which may be empty.
function Reader:sized(name)
    local n = self:take(2):uint()
    if n > 0 then return self:add(name, n) end
end

function Reader:rest(name)
    if self:left() > 0 then self:add(name, self:left()) end
end

function Reader:each(name, n)
    while self:left() > 0 do self:add(name, n) end
end

function Reader:finish()
    if self:left() > 0 then error("trailing bytes", 0) end
end

function Reader:entry()
    local r = reader(self:add("entry", 26))
    r:add("page", 2); r:add("nd", 16); r:add("pid", 8)
end

function Reader:cell() self:add("pci", 2); self:add("earfcn", 4) end

-- bitmap returns how many bits are set, or nil if the round's HELLO was not seen.
function Reader:bitmap(m)
    if not sizes[m.rid] then return self:rest("content") end
    local range, item = self:add("bitmap", math.ceil(sizes[m.rid] / 8))
    local set = 0
    for i = 0, range:len() * 8 - 1 do set = set + range:bitfield(i, 1) end
    item:append_text(string.format(" (%d of %d)", set, sizes[m.rid]))
    return set
end

function Reader:item(m)
    if m.scheme == HGMAKA then return self:add("autn", 16) end
    self:add("exp", 4); self:add("tag", 16)
end

local function roster(r, m)
    r:add("gid", 8); r:sized("net")
    sizes[m.rid] = r:number("members", 2)
    for _ = 1, sizes[m.rid] do r:entry() end
    r:each("tag", 16)
end

local function sealed(r) r:add("nonce", 12); r:rest("sealed") end

-- The content of each type. m.member is set on the carriers that reach a member.
local content = { ["VECTOR-REQUEST"] = roster, WELCOME = sealed, PATH = sealed }

function content.BEACON(r, m)
    if r:left() == 0 then return end -- a member asks for one
    r:add("gid", 8)
    if m.scheme == SEGHAS then return r:cell() end
    r:add("epoch", 4); r:sized("net")
end

function content.HELLO(r, m)
    if not m.member then return roster(r, m) end
    r:add("gid", 8); r:entry()
    if m.scheme == HGMAKA then r:add("tag", 16) end
end

function content.CHALLENGE(r, m)
    if m.carrier == "nas" then return r:each("exp", 4) end -- the rest is in RAND and AUTN
    r:add("nn", 16)
    if m.scheme == EGAKA then
        r:add("exp", 4); r:add("public", 32); r:sized("ap"); r:add("tag", 16)
    else
        for _ = 1, m.member and 1 or r:bitmap(m) or 0 do r:item(m) end
    end
end

function content.RESPONSE(r, m)
    if m.scheme == EGAKA then r:add("public", 32) end
    if m.member then return r:left() == 14 and r:add("auts", 14) or r:add("proof", 16) end
    if not r:bitmap(m) then return end
    r:add("aggregate", 16)
    while r:left() > 0 do r:add("stale", 1); r:add("auts", 14) end
end

function content.RESULT(r, m)
    if m.member then r:add("ok", 1) elseif not r:bitmap(m) then return end
    r:add("gummei", 6); r:each("key", 16)
end

function content.SPLIT(r) r:add("step", 1) end
function content.TAGS(r) r:add("step", 1); r:each("tag", 16) end
function content.BIND(r) r:add("ticket", 8) end
function content.STATUS(r) r:add("cause", 1) end
function content.REVOKE(r) r:add("gid", 8); r:sized("imsi") end

function content.ENROL(r)
    if r:left() > 0 then r:sized("imsi") end -- an AAA server asks with an empty one
    if r:left() > 0 then r:add("rand", 16); r:add("auts", 14) end
end

content["ENROL-CHALLENGE"] = function(r) r:add("rand", 16); r:add("autn", 16) end
content["ENROL-PROOF"] = function(r) r:sized("imsi"); r:add("rand", 16); r:add("nd", 16); r:add("tag", 16) end
content["PATH-REQUEST"] = function(r) r:add("gid", 8); r:sized("net"); r:entry() end
content["FILTER-REQUEST"] = function(r) r:add("gid", 8) end

content["GRANT-REQUEST"] = function(r)
    r:add("gid", 8); r:sized("net"); r:add("page", 2)
    while r:left() > 0 do r:entry() end
end

function content.GRANTS(r)
    r:add("gid", 8); r:add("page", 2); r:add("pages", 2); r:add("exp", 4)
    for _ = 1, r:number("members", 2) do r:add("slot", 4); r:sized("imsi"); r:add("key", 32); r:add("key", 32) end
end

function content.VECTORS(r, m)
    r:add("nn", 16)
    for _ = 1, r:bitmap(m) or 0 do
        r:add("slot", 4); r:sized("imsi"); r:add("autn", 16); r:sized("xres"); r:add("key", 32)
    end
end

function content.REKEY(r)
    r:add("gid", 8); r:add("epoch", 4)
    for _ = 1, r:number("wraps", 2) do r:add("node", 4); r:add("sealed", 60) end
    r:add("signature", 64)
end

function content.FILTER(r)
    r:add("gid", 8)
    while r:left() > 0 do r:add("epoch", 4); r:add("key", 32) end
end

content["HO-OFFER"] = function(r) r:add("crnti", 2); r:add("counter", 2); r:add("public", 32); r:add("tag", 16) end
content["HO-COMMAND"] = function(r) r:add("public", 32); r:sized("sealed") end

function content.BUNDLE(r, m)
    r:cell(); r:sized("public")
    local members = r:number("members", 2)
    for _ = 1, members do
        m.pinfo.columns.info:clear() -- or it would name every member's PDU
        Dissector.get(m.carrier):call(r:take(r:take(2):uint()):tvb(), m.pinfo, r.tree)
        r:sized("public")
    end
    m.pinfo.columns.info:append(" [seghas BUNDLE of " .. members .. "]")
end

local reaches_member = { capillary = true, nas = true, eap = true }
local sent_by_member = {
    HELLO = true, RESPONSE = true, ENROL = true, ["ENROL-PROOF"] = true, ["PATH-REQUEST"] = true, ["HO-OFFER"] = true,
}
local TRAILER = 12

local function block(body, m)
    local start, tree = body.at, body.tree
    local rid, length = body:take(8), body:take(4)
    local size = length:uint()
    if size > 0 then body:take(size) end
    local r = reader(body.range:range(start, 12 + size), tree:add(body.range:range(start, 12 + size), "Block"))
    r:add("rid", 8); r:add("length", 4)
    m.rid = tostring(rid:bytes())
    local trailer = m.carrier == "capillary" and (sent_by_member[m.name] or m.name == "BEACON" and size == TRAILER)
    if trailer then r.stop = r.stop - TRAILER end
    if content[m.name] then content[m.name](r, m) else r:rest("content") end
    r:finish()
    if trailer then
        r.stop = r.stop + TRAILER
        r:add("epoch", 4); r:add("filter", 8)
    end
end

-- join returns the body of a message, in the frame that brings its last fragment.
local function join(pinfo, id, index, count, piece)
    local here = pinfo.number .. " " .. id .. " " .. index
    if not pinfo.visited then
        local flow = table.concat({ tostring(pinfo.src), pinfo.src_port, tostring(pinfo.dst), pinfo.dst_port, id, count }, " ")
        local p = partial[flow] or { have = 0 }
        partial[flow], p.have, p[index] = p, p.have + (p[index] and 0 or 1), piece:bytes()
        if p.have == count then
            joined[here], partial[flow] = ByteArray.new(), nil
            for i = 0, count - 1 do joined[here]:append(p[i]) end
        end
    end
    return joined[here] and joined[here]:tvb("Reassembled covey message"):range()
end

local function envelope(r, pinfo, carrier)
    if r:number("version", 1) ~= 1 then error("unknown version", 0) end
    local m = { pinfo = pinfo, carrier = carrier, member = reaches_member[carrier], scheme = r:number("scheme", 1) }
    m.name = types[r:number("type", 1)] or "unknown type"
    if r:number("flags", 1) ~= 0 then error("unknown flags", 0) end
    local id, index, count = r:number("id", 4), r:number("index", 2), r:number("count", 2)
    if index >= count or r:left() == 0 then error("no such fragment", 0) end
    local summary = (m.scheme ~= 0 and (schemes[m.scheme] or "unknown scheme") .. " " or "") .. m.name
    if count > 1 then summary = string.format("%s (%d/%d)", summary, index + 1, count) end
    r.tree:append_text(": " .. summary)
    pinfo.columns.info:append(" [" .. summary .. "]")
    if count > 1 then
        local body = join(pinfo, id, index, count, (r:add("fragment", r:left())))
        if not body then return end
        r = reader(body, r.tree)
    end
    while r:left() > 0 do block(r, m) end
end

-- show adds one protocol tree, and marks it if parse fails.
local function show(range, pinfo, tree, carrier, parse)
    local r = reader(range, tree:add(covey, range))
    r.tree:add(f.carrier, carrier):set_generated()
    local ok, why = pcall(parse or envelope, r, pinfo, carrier)
    if not ok then r.tree:add_proto_expert_info(malformed, "Malformed: " .. tostring(why)) end
end

local function carrier(name, dissect)
    local proto = Proto("covey_" .. name, "covey over " .. name)
    proto.dissector = dissect
    return proto
end

-- A leader of SEGHAS uses one socket for its members and for its sealed link.
local function is_envelope(tvb)
    return tvb:len() > 12 and tvb(0, 1):uint() == 1 and types[tvb(2, 1):uint()]
end

local over_udp = carrier("udp", function(tvb, pinfo, tree)
    if tvb:len() == 0 then return 0 end
    pinfo.columns.protocol = "covey"
    if pinfo.match_uint ~= covey.prefs.backhaul_port and is_envelope(tvb) then
        return show(tvb(), pinfo, tree, "capillary")
    end
    show(tvb(), pinfo, tree, "sealed", function(r)
        pinfo.columns.info:append(" [sealed, gateway " .. r:number("gateway", 4) .. "]")
        sealed(r)
    end)
end)

local vendor_types = Field.new("eap.ext.vendor_type")
local over_eap = carrier("eap", function(tvb, pinfo, tree)
    local vendor_type = vendor_types()
    if tvb:len() == 0 or vendor_type and vendor_type.value ~= covey.prefs.eap_type then return 0 end
    show(tvb(), pinfo, tree, "eap")
end)

-- A Forward Relocation Request has a member's round and key, and its answer the target's key.
local over_s10 = carrier("s10", function(tvb, pinfo, tree)
    if tvb:len() == 0 then return 0 end
    show(tvb(), pinfo, tree, "s10", function(r)
        if r:left() ~= 32 then r:add("rid", 8); r:add("members", 2); r:cell() end
        r:add("public", 32); r:finish()
    end)
end)

-- private_id returns the start of a PrivateMessage whose one IE is ours, in aligned PER.
local function private_id()
    local oid = "2B06010401"
    for _, arc in ipairs({ covey.prefs.enterprise, covey.prefs.private_ie }) do
        local octets = string.format("%02X", arc % 128)
        while arc >= 128 do
            arc = math.floor(arc / 128)
            octets = string.format("%02X", 128 + arc % 128) .. octets
        end
        oid = oid .. octets
    end
    return string.format("00000080%02X", math.floor(#oid / 2)) .. oid
end

-- Wireshark has no table for private IEs, so these stand in for its PrivateMessage.
for name, procedure in pairs({ s1ap = 39, x2ap = 11 }) do
    local procedures = DissectorTable.get(name .. ".proc.imsg")
    local stock = procedures:get_dissector(procedure)
    procedures:add(procedure, carrier(name, function(tvb, pinfo, tree)
        local id = private_id()
        local at = math.floor(#id / 2) + 1 -- past the criticality
        if tvb:len() < at + 3 or tvb:bytes(0, at - 1):tohex() ~= id then return stock:call(tvb, pinfo, tree) end
        local length = tvb(at, 1):uint()
        if length >= 128 then length, at = tvb(at, 2):uint() - 0x8000, at + 1 end
        if length ~= tvb:len() - at - 1 then return stock:call(tvb, pinfo, tree) end
        pinfo.columns.info:append("PrivateMessage")
        show(tvb(at + 1), pinfo, tree, name)
    end))
end

-- Nor has it tables for unknown NAS IEs and vendors' AVPs, so those are found afterwards.
local function in_nas(pdu, pinfo, tree)
    local b, n = pdu:bytes(), pdu:len()
    local at = n > 0 and b:get_index(0) ~= 0x07 and 6 or 0 -- past the security header
    if n < at + 18 or b:get_index(at) ~= 0x07 then return end
    local message = b:get_index(at + 1)
    if message == 0x41 or message == 0x52 then -- Attach Request, Authentication Request: the last IE
        for i = math.max(at + 2, n - 257), n - 26 do
            if b:get_index(i) == covey.prefs.nas_iei and b:get_index(i + 1) == n - i - 2 and b:get_index(i + 2) == 1 then
                return show(pdu:range(i + 2), pinfo, tree, "nas")
            end
        end
    elseif (message == 0x68 or message == 0x69) and b:get_index(at + 2) == covey.prefs.nas_container then
        local length = pdu:range(at + 3, 2):uint()
        if length > 0 and at + 5 + length <= n then show(pdu:range(at + 5, length), pinfo, tree, "transport") end
    end
end

local function in_diameter(range, pinfo, tree)
    local at = 0
    while at + 12 <= range:len() do
        local code, length = range:range(at, 4):uint(), range:range(at + 5, 3):uint()
        if length < 8 or at + length > range:len() then return end
        local ours = length > 12 and range:range(at + 4, 1):bitfield(0, 1) == 1
            and range:range(at + 8, 4):uint() == covey.prefs.enterprise
        if ours then
            local value, name = range:range(at + 12, length - 12), avps[code]
            local item = tree:add(f.avp, range:range(at, length), code)
            if name == "Envelope" then
                show(value, pinfo, item, "diameter")
            elseif name == "Item" or name == "Profile" then
                in_diameter(value, pinfo, item)
            else
                item:add(name == "Group-Id" and f.gid or value:len() == 4 and f.value or f.content, value)
            end
        end
        at = at + math.ceil(length / 4) * 4
    end
end

local nas_pdus, diameter_messages = Field.new("nas-eps"), Field.new("diameter")

function covey.dissector(_, pinfo, tree)
    for _, pdu in ipairs({ nas_pdus() }) do in_nas(pdu.range, pinfo, tree) end
    for _, message in ipairs({ diameter_messages() }) do
        if message.len > 20 then in_diameter(message.range:range(20), pinfo, tree) end
    end
end

register_postdissector(covey)

local registered = {}
local function register()
    for _, r in ipairs(registered) do DissectorTable.get(r[1]):remove(r[2], r[3]) end
    registered = {
        { "udp.port", covey.prefs.capillary_port, over_udp },
        { "udp.port", covey.prefs.backhaul_port, over_udp },
        { "eap.ext.vendor_id", covey.prefs.enterprise, over_eap },
        { "gtpv2.priv_ext", covey.prefs.enterprise, over_s10 },
    }
    for _, r in ipairs(registered) do DissectorTable.get(r[1]):add(r[2], r[3]) end
end

covey.prefs_changed = register
register()
