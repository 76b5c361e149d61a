# Runs MadNLP for madnlp.py, which describes the messages.

using MadNLP
const NLPModels = MadNLP.NLPModels
const Message = Vector{Float64}
@enum Kind DONE OBJECTIVE GRADIENT CONSTRAINTS JACOBIAN HESSIAN ITERATE

const PIPE = stdout
redirect_stdout(stderr)

receive() = read!(stdin, Message(undef, read(stdin, Int64)))
send(kind::Kind, values::Message) = (write(PIPE, Int64(kind), length(values), values); flush(PIPE))

"Python's answers during one solve, which a later solve replays."
mutable struct Tape
    answers::Vector{Tuple{Kind,Message}}
    is_recording::Bool
    position::Int
end

mutable struct Remote <: NLPModels.AbstractNLPModel{Float64,Message}
    const meta::NLPModels.NLPModelMeta{Float64,Message}
    const counters::NLPModels.Counters
    const patterns::NTuple{4,Vector{Int}}
    tape::Tape
end

function ask(nlp::Remote, kind::Kind, parts...)::Message
    tape = nlp.tape
    if tape.is_recording
        send(kind, Message(vcat(parts...)))
        push!(tape.answers, (kind, receive()))
    end
    recorded, answer = tape.answers[tape.position += 1]
    recorded == kind || error("the timed solve took other steps than the recorded one")
    return answer
end

NLPModels.obj(nlp::Remote, x::AbstractVector) = ask(nlp, OBJECTIVE, x)[1]
NLPModels.grad!(nlp::Remote, x::AbstractVector, out::AbstractVector) =
    copyto!(out, ask(nlp, GRADIENT, x))
NLPModels.cons!(nlp::Remote, x::AbstractVector, out::AbstractVector) =
    copyto!(out, ask(nlp, CONSTRAINTS, x))
NLPModels.jac_coord!(nlp::Remote, x::AbstractVector, out::AbstractVector) =
    copyto!(out, ask(nlp, JACOBIAN, x))
NLPModels.hess_coord!(
    nlp::Remote, x::AbstractVector, y::AbstractVector, out::AbstractVector; obj_weight = 1.0
) = copyto!(out, ask(nlp, HESSIAN, x, y, obj_weight))
NLPModels.jac_structure!(nlp::Remote, rows::AbstractVector, columns::AbstractVector) =
    (copyto!(rows, nlp.patterns[1]), copyto!(columns, nlp.patterns[2]))
NLPModels.hess_structure!(nlp::Remote, rows::AbstractVector, columns::AbstractVector) =
    (copyto!(rows, nlp.patterns[3]), copyto!(columns, nlp.patterns[4]))

function load()
    x0, lvar, uvar, lcon, ucon = [receive() for _ in 1:5]
    patterns = ntuple(_ -> Int.(receive()) .+ 1, 4)
    sizes = (ncon = length(lcon), nnzj = length(patterns[1]), nnzh = length(patterns[3]))
    meta = NLPModels.NLPModelMeta(length(x0); x0, lvar, uvar, lcon, ucon, sizes...)
    return Remote(meta, NLPModels.Counters(), patterns, Tape([], true, 0))
end

struct Watcher <: MadNLP.AbstractUserCallback
    is_on::Bool
end

function (watcher::Watcher)(solver, _)
    watcher.is_on || return true
    stats = MadNLP.MadNLPExecutionStats(solver)
    MadNLP.update!(stats, solver)
    send(ITERATE, stats.solution)
    return receive()[1] == 0
end

"Read a number, a truth value, or the name of something in MadNLP."
function parsed(text)
    found = something(tryparse(Int, text), tryparse(Float64, text), tryparse(Bool, text), text)
    return found isa AbstractString ? getproperty(MadNLP, Symbol(found)) : found
end

function options_of(words)
    options = Dict{Symbol,Any}(Symbol(key) => parsed(text) for (key, text) in split.(words, "="))
    if haskey(options, :mu_init)
        barrier = MadNLP.MonotoneUpdate(options[:tol], 10.0)
        barrier.mu_init = pop!(options, :mu_init)
        options[:barrier] = barrier
    end
    return options
end

function solve(nlp::Remote, options, is_watched::Bool)
    nlp.tape.position = 0
    GC.enable(false)
    start = time_ns()
    stats = madnlp(nlp; intermediate_callback = Watcher(is_watched), options...)
    elapsed_ms = (time_ns() - start) / 1e6
    GC.enable(true)
    nlp.tape.is_recording = false
    return vcat(elapsed_ms, stats.iter, stats.solution)
end

function serve()
    nlp, tapes = nothing, Dict{String,Tape}()
    write(PIPE, "MadNLP $(pkgversion(MadNLP)) on Julia $VERSION\n")
    flush(PIPE)
    for line in eachline(stdin)
        command, words... = split(line)
        if command == "load"
            nlp, tapes = load(), empty(tapes)
            continue
        end
        is_watched = command == "watch"
        nlp.tape = is_watched ? Tape([], true, 0) : get!(tapes, line, Tape([], true, 0))
        if nlp.tape.is_recording && !is_watched
            solve(nlp, options_of(words), false)  # which also compiles whatever this solve needs
        end
        send(DONE, solve(nlp, options_of(words), is_watched))
    end
end

serve()
