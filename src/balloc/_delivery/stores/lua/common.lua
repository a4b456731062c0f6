-- What the scripts on accounts and tallies begin with. folder.py has the same steps in SQL.
-- ARGV[1] is a JSON object of arguments, and binary ones follow. A reply starts with the header.
local call = redis.call
local given = cjson.decode(ARGV[1])
local clock = call('TIME')
local now = clock[1] * 1000000 + clock[2]

-- Lua would print a large number with an exponent.
local function whole(number) return string.format('%.0f', number) end
local function amount_in(hash, field) return tonumber(call('HGET', hash, field) or 0) end
local function unspent(account)
    local limits = call('HMGET', 'balloc:limits', account, string.sub(account, 1, 17))
    return tonumber(limits[1] or limits[2] or 0) - amount_in('balloc:spent', account)
end
local function reply(...) return {call('HGETALL', 'balloc:header'), ...} end
local function is_as_seen()
    local found = call('HMGET', 'balloc:header', 'epoch', 'planner')
    return found[1] == given.epoch and (found[2] or '') == given.planner
end

if call('EXISTS', 'balloc:header') == 0 then
    call('HSET', 'balloc:header', 'format', given.format, 'epoch', given.new_epoch)
elseif call('HGET', 'balloc:header', 'format') ~= given.format then
    return reply()
end

