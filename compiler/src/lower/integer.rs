//! Integers without a width, as BMv2 and P4_14 compute with them.
//!
//! An [`Int`] knows the range of its values. It becomes IR only when it is used, and then in no more bits than its
//! range or its user needs: the low bits of a sum, a product or a mask depend only on the operands' low bits, so
//! `(a + b) & 0xff` is an addition of eight bits.

use std::rc::Rc;

use millrace_ir::limits::MAX_WIDTH;
use millrace_ir::{BinaryOp, Bits, Expr};
use num_bigint::{BigInt, Sign};
use num_traits::{Signed, ToPrimitive};

use super::Code;

#[derive(Clone, Debug)]
pub struct Int(Rc<Tree>);

#[derive(Debug)]
struct Tree {
    node: Node,
    range: Option<Range>,
}

#[derive(Debug)]
enum Node {
    /// The value is in the range.
    Constant,
    Leaf {
        value: Expr,
        signed: bool,
    },
    /// An operation whose low bits depend only on the low bits of its operands.
    Modular(BinaryOp, Int, Int),
    ShiftLeft(Int, Expr),
    ShiftRight(Int, u32),
    Select(Expr, Int, Int),
}

/// Both ends included. A value that may need more than `MAX_WIDTH` bits has no range.
#[derive(Clone, Debug)]
struct Range {
    low: BigInt,
    high: BigInt,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

impl Comparison {
    pub fn from_symbol(symbol: &str) -> Option<Self> {
        Some(match symbol {
            "==" => Self::Equal,
            "!=" => Self::NotEqual,
            "<" => Self::Less,
            "<=" => Self::LessOrEqual,
            ">" => Self::Greater,
            ">=" => Self::GreaterOrEqual,
            _ => return None,
        })
    }
}

/// The low `width` bits of a number in two's complement.
pub fn to_bits(value: &BigInt, width: u32) -> Bits {
    let (sign, limbs) = value.to_u64_digits();
    let magnitude = Bits::from_limbs(width, &limbs);
    if sign == Sign::Minus { magnitude.neg() } else { magnitude }
}

/// The number that constant bits stand for.
pub fn from_bits(bits: &Bits, signed: bool) -> BigInt {
    let number = BigInt::from_bytes_be(Sign::Plus, &bits.to_be_bytes());
    if signed && bits.is_negative() { number - (BigInt::from(1) << bits.width()) } else { number }
}

fn too_wide() -> String {
    format!("an intermediate value may need more than {MAX_WIDTH} bits; mask it before it is used")
}

impl Range {
    fn of_width(width: u32, signed: bool) -> Self {
        match width.checked_sub(signed.into()) {
            Some(bits) => {
                let limit = BigInt::from(1) << bits;
                Self { high: &limit - 1, low: if signed { -limit } else { BigInt::ZERO } }
            }
            None => Self { low: BigInt::ZERO, high: BigInt::ZERO },
        }
    }

    fn spanning<const N: usize>(mut values: [BigInt; N]) -> Self {
        values.sort();
        Self { low: values[0].clone(), high: values[N - 1].clone() }
    }

    fn union(&self, other: &Self) -> Self {
        Self { low: (&self.low).min(&other.low).clone(), high: (&self.high).max(&other.high).clone() }
    }

    fn contains(&self, other: &Self) -> bool {
        self.low <= other.low && other.high <= self.high
    }

    fn is_signed(&self) -> bool {
        self.low.is_negative()
    }

    /// The fewest bits that hold every value, with a sign bit if one is negative.
    fn width(&self) -> u32 {
        let bits = |value: &BigInt| if value.is_negative() { (!value).bits() } else { value.bits() };
        (bits(&self.low).max(bits(&self.high)) + u64::from(self.is_signed())).try_into().unwrap_or(u32::MAX)
    }

    fn of_operation(op: BinaryOp, a: Option<&Self>, b: Option<&Self>) -> Option<Self> {
        let mask = [a, b].into_iter().flatten().filter(|range| !range.is_signed()).map(|range| &range.high).min();
        if let (BinaryOp::And, Some(mask)) = (op, mask) {
            return Some(Self { low: BigInt::ZERO, high: mask.clone() });
        }
        let (a, b) = (a?, b?);
        Some(match op {
            BinaryOp::Add => Self { low: &a.low + &b.low, high: &a.high + &b.high },
            BinaryOp::Sub => Self { low: &a.low - &b.high, high: &a.high - &b.low },
            BinaryOp::Mul => Self::spanning([&a.low * &b.low, &a.low * &b.high, &a.high * &b.low, &a.high * &b.high]),
            _ => {
                let both = a.union(b);
                Self::of_width(both.width(), both.is_signed())
            }
        })
    }
}

impl From<BigInt> for Int {
    fn from(value: BigInt) -> Self {
        Self(Rc::new(Tree { node: Node::Constant, range: Some(Range { low: value.clone(), high: value }) }))
    }
}

impl From<i64> for Int {
    fn from(value: i64) -> Self {
        BigInt::from(value).into()
    }
}

impl Int {
    fn new(node: Node, range: Option<Range>) -> Self {
        match range.filter(|range| range.width() <= MAX_WIDTH) {
            Some(range) if range.low == range.high => range.low.into(),
            range => Self(Rc::new(Tree { node, range })),
        }
    }

    /// The number that some bits stand for.
    pub fn leaf(value: Expr, signed: bool) -> Self {
        match value.as_const() {
            Some(bits) => from_bits(bits, signed).into(),
            None => {
                let range = Range::of_width(value.width, signed);
                Self::new(Node::Leaf { value, signed }, Some(range))
            }
        }
    }

    pub fn unsigned(value: Expr) -> Self {
        Self::leaf(value, false)
    }

    fn range(&self) -> Option<&Range> {
        self.0.range.as_ref()
    }

    fn bounded(&self) -> Result<&Range, String> {
        self.range().ok_or_else(too_wide)
    }

    /// The 64-bit words that the ends of its range take, which count towards the size of the program.
    pub fn words(&self) -> usize {
        self.range().map_or(0, |range| range.width() as usize / 64)
    }

    pub fn as_constant(&self) -> Option<&BigInt> {
        self.range().filter(|_| matches!(self.0.node, Node::Constant)).map(|range| &range.low)
    }

    /// The low `width` bits, in two's complement.
    pub fn bits(&self, width: u32) -> Expr {
        match (&self.0.node, self.range()) {
            _ if width == 0 => Expr::zero(0),
            (Node::Constant, range) => range.map_or(Expr::zero(width), |range| to_bits(&range.low, width).into()),
            (_, Some(range)) if range.width() < width && range.is_signed() => {
                self.bits(range.width()).resize_signed(width)
            }
            (_, Some(range)) if range.width() < width => self.bits(range.width()).resize(width),
            (Node::Leaf { value, signed: true }, _) => value.clone().resize_signed(width),
            (Node::Leaf { value, signed: false }, _) => value.clone().resize(width),
            (Node::Modular(op, a, b), _) => match (op, a.bits(width), b.bits(width)) {
                (BinaryOp::Xor, a, ones) if ones.as_const().is_some_and(Bits::is_ones) => !a,
                (op, a, b) => Expr::binary(*op, a, b),
            },
            (Node::ShiftLeft(value, amount), _) => value.bits(width) << amount.clone(),
            (Node::ShiftRight(value, amount), _) => value.bits(width.saturating_add(*amount)).slice(*amount, width),
            (Node::Select(condition, a, b), _) => Expr::select(condition.clone(), a.bits(width), b.bits(width)),
        }
    }

    /// The value in the fewest bits that are exact, and whether they are signed.
    pub fn exact(&self) -> Result<(Expr, bool), String> {
        let range = self.bounded()?;
        Ok((self.bits(range.width().max(1)), range.is_signed()))
    }

    /// As an unsigned index, length or amount, for which a negative value is larger than any that is in range.
    pub fn index(&self) -> Result<Expr, String> {
        let (value, signed) = self.exact()?;
        Ok(if signed { value.clone().resize_signed(value.width.max(64)) } else { value })
    }

    /// `Add`, `Sub`, `Mul`, `And`, `Or` or `Xor`.
    pub fn binary(&self, op: BinaryOp, other: &Self) -> Self {
        let folded = self.as_constant().zip(other.as_constant()).and_then(|(a, b)| match op {
            BinaryOp::And => Some(a & b),
            BinaryOp::Or => Some(a | b),
            BinaryOp::Xor => Some(a ^ b),
            _ => None,
        });
        let range = || Range::of_operation(op, self.range(), other.range());
        folded.map_or_else(|| Self::new(Node::Modular(op, self.clone(), other.clone()), range()), Self::from)
    }

    /// Applies the arithmetic operator that C writes as `symbol`.
    pub fn operate(&self, symbol: &str, other: &Self, code: &mut Code) -> Result<Self, String> {
        let op = match symbol {
            "<<" => return self.shift_left(other),
            ">>" => return self.shift_right(other),
            "/" => return self.divide(BinaryOp::Div, other, code),
            "%" => return self.divide(BinaryOp::Rem, other, code),
            "+" => BinaryOp::Add,
            "-" => BinaryOp::Sub,
            "*" => BinaryOp::Mul,
            "&" => BinaryOp::And,
            "|" => BinaryOp::Or,
            "^" => BinaryOp::Xor,
            _ => return Err(format!("unknown operator `{symbol}`")),
        };
        Ok(self.binary(op, other))
    }

    pub fn complement(&self) -> Self {
        let range = self.range().map(|range| Range { low: !&range.high, high: !&range.low });
        Self::new(Node::Modular(BinaryOp::Xor, self.clone(), (-1).into()), range)
    }

    pub fn shift_left(&self, amount: &Self) -> Result<Self, String> {
        let amounts = amount.bounded()?;
        let most = amounts.high.to_u32().filter(|&most| most <= MAX_WIDTH && !amounts.is_signed());
        let range = self.range().zip(most).zip(amounts.low.to_u32()).map(|((range, most), least)| {
            Range::spanning([&range.low << most, &range.low << least, &range.high << most, &range.high << least])
        });
        Ok(Self::new(Node::ShiftLeft(self.clone(), amount.index()?), range))
    }

    /// Rounds down, so a negative value stays negative.
    pub fn shift_right(&self, amount: &Self) -> Result<Self, String> {
        let range = self.bounded()?;
        if let Some(amount) = amount.as_constant() {
            let amount = amount.to_u32().unwrap_or(u32::MAX).min(range.width());
            let range = Range { low: &range.low >> amount, high: &range.high >> amount };
            return Ok(Self::new(Node::ShiftRight(self.clone(), amount), Some(range)));
        }
        let ((value, signed), amount) = (self.exact()?, amount.index()?);
        Ok(Self::leaf(if signed { value.shr_signed(amount) } else { value >> amount }, signed))
    }

    pub fn select(condition: Expr, then: Self, otherwise: Self) -> Self {
        if let Some(known) = condition.as_const() {
            return if known.is_zero() { otherwise } else { then };
        }
        let range = then.range().zip(otherwise.range()).map(|(a, b)| a.union(b));
        Self::new(Node::Select(condition, then, otherwise), range)
    }

    pub fn compare(&self, comparison: Comparison, other: &Self) -> Result<Expr, String> {
        let (ours, theirs) = (self.bounded()?, other.bounded()?);
        let both = ours.union(theirs);
        let operands = || (self.bits(both.width().max(1)), other.bits(both.width().max(1)));
        Ok(match comparison {
            Comparison::Equal if ours.high < theirs.low || theirs.high < ours.low => false.into(),
            Comparison::Equal => match operands() {
                (bit, other) if bit.width == 1 && other.as_const().is_some_and(Bits::is_ones) => bit,
                (bit, other) if bit.width == 1 && other.as_const().is_some() => !bit,
                (a, b) => a.equals(b),
            },
            Comparison::Less if ours.high < theirs.low || theirs.high <= ours.low => (ours.high < theirs.low).into(),
            Comparison::Less => {
                let (a, b) = operands();
                if both.is_signed() { a.less_signed(b) } else { a.less(b) }
            }
            Comparison::NotEqual => !self.compare(Comparison::Equal, other)?,
            Comparison::Greater => other.compare(Comparison::Less, self)?,
            Comparison::GreaterOrEqual => !self.compare(Comparison::Less, other)?,
            Comparison::LessOrEqual => !other.compare(Comparison::Less, self)?,
        })
    }

    pub fn is_nonzero(&self) -> Result<Expr, String> {
        self.compare(Comparison::NotEqual, &0.into())
    }

    /// The number that the low `width` bits stand for.
    pub fn wrap(&self, width: u32, signed: bool) -> Self {
        let fits = self.range().is_some_and(|range| Range::of_width(width, signed).contains(range));
        if fits { self.clone() } else { Self::leaf(self.bits(width), signed) }
    }

    /// The value that this has now, whatever is assigned later. It is also cheap to use several times.
    pub fn pinned(&self, code: &mut Code) -> Result<Self, String> {
        let (value, signed) = self.exact()?;
        Ok(Self::new(Node::Leaf { value: code.temporary(value), signed }, self.range().cloned()))
    }

    /// The nearest number that fits in `width` bits.
    pub fn saturate(&self, width: u32, signed: bool, code: &mut Code) -> Result<Self, String> {
        let limits = Range::of_width(width, signed);
        if limits.contains(self.bounded()?) {
            return Ok(self.clone());
        }
        let value = self.pinned(code)?;
        let low = limits.low.into();
        let high = limits.high.into();
        let below = value.compare(Comparison::Less, &low)?;
        let above = value.compare(Comparison::Greater, &high)?;
        let upper = Expr::select(above, high.bits(width), value.bits(width));
        Ok(Self::leaf(Expr::select(below, low.bits(width), upper), signed))
    }

    /// `Div` or `Rem`, rounding towards zero. Dividing by zero gives zero, and leaves all as the remainder.
    fn divide(&self, op: BinaryOp, divisor: &Self, code: &mut Code) -> Result<Self, String> {
        let (a_negative, a) = self.sign_and_magnitude(code)?;
        let (b_negative, b) = divisor.sign_and_magnitude(code)?;
        let width = a.width.max(b.width);
        let magnitude = Self::unsigned(Expr::binary(op, a.resize(width), b.resize(width))).pinned(code)?;
        let negative = if op == BinaryOp::Div { a_negative ^ b_negative } else { a_negative };
        Ok(Self::select(negative, magnitude.negate(), magnitude))
    }

    pub fn negate(&self) -> Self {
        Self::from(BigInt::ZERO).binary(BinaryOp::Sub, self)
    }

    fn sign_and_magnitude(&self, code: &mut Code) -> Result<(Expr, Expr), String> {
        let (value, signed) = self.exact()?;
        if !signed {
            return Ok((false.into(), value));
        }
        let value = code.shared(value);
        let negative = value.clone().is_negative();
        Ok((negative.clone(), Expr::select(negative, -value.clone(), value)))
    }
}
