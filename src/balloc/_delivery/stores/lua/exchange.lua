-- Store.exchange. ARGV[2] and on are the contents of the tallies.
local worker = given.worker

local function set_lease(holder, account, before, after)
    if after == before then return end
    if call('HINCRBY', 'balloc:leased', account, whole(after - before)) <= 0 then
        call('HDEL', 'balloc:leased', account)
    end
    if after > 0 then
        call('HSET', 'balloc:leases:' .. holder, account, whole(after))
    else
        call('HDEL', 'balloc:leases:' .. holder, account)
    end
end

local function dismiss(holder)
    local leases = call('HGETALL', 'balloc:leases:' .. holder)
    for k = 1, #leases, 2 do set_lease(holder, leases[k], tonumber(leases[k + 1]), 0) end
    call('ZREM', 'balloc:expires', holder)
    call('ZREM', 'balloc:until', holder)
    call('HDEL', 'balloc:grace', holder)
end

-- A worker that is overdue first gets some grace, as it may be the store that was away.
local function expire()
    local made_before = call('HGET', 'balloc:header', 'made_before') or '-inf'
    for _, other in ipairs(call('ZRANGEBYSCORE', 'balloc:until', '-inf', '(' .. made_before)) do
        if other ~= worker then dismiss(other) end
    end
    for _, other in ipairs(call('ZRANGEBYSCORE', 'balloc:expires', '-inf', '(' .. whole(now))) do
        local grace = amount_in('balloc:grace', other)
        if other ~= worker and grace > 0 then
            call('ZADD', 'balloc:expires', whole(now + grace), other)
            call('HDEL', 'balloc:grace', other)
        elseif other ~= worker then
            dismiss(other)
        end
    end
end

-- Queues the tallies that are new, and moves what they delivered from leased to spent.
local function take_tallies(sequence)
    for k, parcel in ipairs(given.parcels) do
        if parcel.sequence > sequence then
            sequence = parcel.sequence
            local position = whole(math.max(amount_in('balloc:header', 'position') + 1, now))
            call('XADD', 'balloc:tallies', position .. '-0',
                 'worker', worker, 'sequence', whole(sequence), 'content', ARGV[k + 1])
            call('HSET', 'balloc:header', 'position', position)
            call('HINCRBY', 'balloc:header', 'requests', whole(parcel.requests))
            for account, amount in pairs(parcel.spent) do
                call('HINCRBY', 'balloc:spent', account, whole(amount))
                local held = amount_in('balloc:leases:' .. worker, account)
                set_lease(worker, account, held, math.max(held - amount, 0))
            end
        end
    end
    call('SET', 'balloc:sequence:' .. worker, whole(sequence), 'EX', given.remembered)
    return sequence
end

-- interface.py explains this rule.
local function grant(need, wish, free, workers, must_yield)
    if free <= 0 or wish <= 0 then return 0 end
    local needed = math.min(need, workers == 1 and free or math.ceil(free / 2))
    return math.max(needed, math.min(wish, math.floor(free / (workers + 3))), must_yield and 0 or 1)
end

local function lease(workers, account, keep, used, need, wish)
    local held = amount_in('balloc:leases:' .. worker, account)
    local elsewhere = amount_in('balloc:leased', account) - held
    local claimant = call('HGET', 'balloc:scarce', account)
    local must_yield = claimant and claimant ~= worker
    local amount = grant(need, wish, unspent(account) - elsewhere - used, workers, must_yield)
    set_lease(worker, account, held, math.max(keep, used + amount))
    if amount < need then
        call('HSET', 'balloc:scarce', account, worker)
    elseif claimant and amount > 0 and (need > 0 or claimant == worker) then
        call('HDEL', 'balloc:scarce', account)
    end
    return amount
end

expire()
local sequence = tonumber(call('GET', 'balloc:sequence:' .. worker) or 0)
local is_known = call('ZSCORE', 'balloc:expires', worker)
local workers = call('ZCARD', 'balloc:expires') + (is_known and 0 or 1)
if sequence < given.after or not (is_known or given.is_whole) then
    return reply(0, sequence, workers, {}, {})
end
sequence = take_tallies(sequence)
if given.is_whole or given.is_leaving then dismiss(worker) end
if given.is_leaving then return reply(1, sequence, workers, {}, {}) end
call('ZADD', 'balloc:expires', whole(now + given.lifetime), worker)
call('ZADD', 'balloc:until', given['until'], worker)
call('HSET', 'balloc:grace', worker, whole(given.lifetime / 3))
local granted = {}
for k, ask in ipairs(given.asks) do granted[k] = lease(workers, unpack(ask)) end
return reply(1, sequence, workers, granted, call('HKEYS', 'balloc:scarce'))
